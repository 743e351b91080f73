//! The lists of a plan.

use serde::Deserialize;

const MOST: usize = 32;

#[derive(Debug, thiserror::Error)]
#[error("this list has {0} entries, and the limit is {MOST}; split the plan")]
pub struct ListTooLong(usize);

/// A list short enough that no plan can flood a server.
#[derive(Clone, Debug, Deserialize)]
#[serde(try_from = "Vec<T>")]
pub struct ShortList<T>(pub Vec<T>);

impl<T> Default for ShortList<T> {
    fn default() -> Self {
        Self(Vec::new())
    }
}

impl<T> TryFrom<Vec<T>> for ShortList<T> {
    type Error = ListTooLong;

    fn try_from(items: Vec<T>) -> Result<Self, ListTooLong> {
        match items.len() {
            ..=MOST => Ok(Self(items)),
            len => Err(ListTooLong(len)),
        }
    }
}
