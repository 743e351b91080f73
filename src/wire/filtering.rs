//! What this resolver's own policy has done to an answer.

use super::ExtendedError;

/// Why an answer is not what its zone has.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Filtering {
    /// With the place of the rule, in words.
    Blocked(String),
    PrivateAddressesRemoved,
}

impl Filtering {
    pub fn note(&self) -> ExtendedError {
        let text = match self {
            Self::Blocked(place) => format!("blocked by {place}").into(),
            Self::PrivateAddressesRemoved => {
                "rebind protection has removed private addresses".into()
            }
        };
        ExtendedError { code: ExtendedError::BLOCKED, text }
    }
}
