//! The lists of a plan.

use serde::Deserialize;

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
    type Error = String;

    fn try_from(items: Vec<T>) -> Result<Self, String> {
        const MOST: usize = 32;
        match items.len() {
            ..=MOST => Ok(Self(items)),
            len => {
                Err(format!("this list has {len} entries, and the limit is {MOST}; split the plan"))
            }
        }
    }
}
