//! What came of a plan's checks.

use schemars::JsonSchema;
use serde::Serialize;

/// How a check went.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum CheckOutcome {
    /// The reply is as expected.
    Pass,
    /// The reply differs, as `problems` says.
    Fail,
    /// There is no usable reply, while controls are answered.
    NoReply,
    /// The check needs EDNS, which the server does without. Any reply is then in order.
    NotApplicable,
}

/// The result of one of the plan's checks.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, JsonSchema)]
pub struct CheckResult {
    pub name: String,
    pub outcome: CheckOutcome,
    /// The reply's response code.
    pub rcode: Option<String>,
    pub problems: Vec<String>,
}
