//! What a probe sends, as read from TOML.

mod check;
mod few;

use serde::Deserialize;

pub use self::{
    check::{AnswerExpectation, Check, CheckTransport, Flag},
    few::ShortList,
};

use crate::{
    input::{AnyCase, BoundedCount, FromText, Version},
    wire::{Question, RecordType},
};

/// What a probe is to test.
#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields, rename_all = "kebab-case")]
pub struct Plan {
    #[serde(default, rename = "version")]
    _version: Version,
    /// Whether to ask for `ipv4only.arpa`.
    #[serde(default)]
    pub(super) dns64: bool,
    pub(super) path: Option<PathPlan>,
    #[serde(default)]
    pub(super) answers: AnswersPlan,
    #[serde(default, rename = "check")]
    pub(super) checks: ShortList<Check>,
}

/// A plan's `[path]` table.
#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields, rename_all = "kebab-case")]
pub struct PathPlan {
    pub search: AnyCase<SearchPrecision>,
    pub max_size: BoundedCount<512, 16_000>,
    /// Bytes of filler in the second fragmented probe.
    pub filler: BoundedCount<0, 16_000>,
    /// Fragmented probes that must all pass before fragments count as reliable.
    pub samples: BoundedCount<1, 40>,
    /// Query sizes to report on, whatever the search finds.
    pub sizes: ShortList<BoundedCount<64, 16_000>>,
}

impl Default for PathPlan {
    fn default() -> Self {
        Self {
            search: AnyCase(SearchPrecision::Exact),
            max_size: BoundedCount(4096),
            filler: BoundedCount(1504),
            samples: BoundedCount(8),
            sizes: ShortList::default(),
        }
    }
}

/// How closely a size limit is sought.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum SearchPrecision {
    /// Find each limit to the byte.
    Exact,
    /// Try only the sizes that decide the verdict.
    Landmarks,
}

/// Where replies that test the way back are sought.
#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields, rename_all = "kebab-case")]
pub struct AnswersPlan {
    pub made_up_names: bool,
    pub zone_types: ShortList<FromText<RecordType>>,
    pub recursive: ShortList<FromText<Question>>,
}

impl Default for AnswersPlan {
    fn default() -> Self {
        Self {
            made_up_names: true,
            zone_types: ShortList::default(),
            recursive: ShortList::default(),
        }
    }
}

impl Plan {
    pub fn without_made_up_names(mut self) -> Self {
        self.answers.made_up_names = false;
        self
    }

    /// For those who must rely on no third party.
    pub fn with_only_the_roots_names(mut self) -> Self {
        self.answers.recursive.0.retain(|question| question.0.name.is_root());
        self
    }

    pub fn makes_up_names(&self) -> bool {
        self.measures_path() && self.answers.made_up_names
    }

    pub fn measures_path(&self) -> bool {
        self.path.is_some()
    }

    pub fn tests_nothing(&self) -> bool {
        self.path.is_none() && self.checks.0.is_empty() && !self.dns64
    }
}
