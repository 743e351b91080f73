//! What to send to a server next, and what is remembered of the path to it. Pure.

pub mod cookies;
pub mod health;
pub mod loops;
mod path;
mod retry;

pub use self::path::{ChosenQuestions, PathSettings, PathState, SavedMode};
pub use retry::{
    Attempt, AttemptEvent, EdnsRejection, GiveUpReason, PathConditions, PathEvent, RetryAction,
    RetryState,
};
