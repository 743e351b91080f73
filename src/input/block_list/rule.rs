//! What a line of a block list says.

use super::NamePattern;
use crate::wire::{Name, RecordType};

/// The names that a rule is about.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Scope {
    Name,
    Below,
    NameAndBelow,
}

/// What becomes of them.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Action {
    NameError,
    NoData,
    Drop,
    /// They are answered with this record's type, TTL and data.
    LocalData(RecordType, u32, Vec<u8>),
    /// They resolve, unless an earlier list or a closer rule says otherwise.
    Passthru,
    /// Adblock's `@@`, which overrides all but the next two.
    Exception,
    ImportantBlock,
    ImportantException,
    /// An exception for those of them that match.
    ExceptionFor(NamePattern),
    /// Adblock's `$badfilter`: the same rule with this action is void, in every list.
    Voids(Box<Action>),
}

/// One rule.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct BlockRule {
    pub name: Name,
    pub scope: Scope,
    pub action: Action,
}

/// A line that DNS cannot apply, or that is not understood.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Unusable;

impl BlockRule {
    pub fn new(domain: &str, scope: Scope, action: Action) -> Result<Self, Unusable> {
        // Patterns, paths and addresses would pass for names.
        let last_label = domain.trim_end_matches('.').rsplit('.').next().unwrap_or_default();
        if domain.contains(['*', '/']) || last_label.bytes().all(|byte| byte.is_ascii_digit()) {
            return Err(Unusable);
        }
        Ok(Self { name: domain.parse().map_err(|_| Unusable)?, scope, action })
    }
}
