//! Validation (RFC 4033 to 4035, RFC 5155, RFC 6840). Pure: answers and the time come from a
//! [`Source`].

mod anchors;
mod chain;
mod clock;
mod crypto;
mod denial;
mod key_set;
mod records;
mod rollover;
mod sentinel;
mod signature;
mod signer;
mod source;
mod validator;

pub use anchors::{AnchorError, TrustAnchors};
pub use clock::{ClockEpoch, TOLERANCE, Time};
pub use crypto::SHA1_DIGEST_INFO;
pub use denial::{Denials, Security};
pub use records::{KeyReference, Rrsig};
pub use rollover::{KeyState, RootKeyState, RootKeys};
pub use signer::SigningKey;
pub use source::Source;
pub use validator::{ValidationSettings, Validator};
