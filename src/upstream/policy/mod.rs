//! What to send to a server next, and what is remembered of the path to it. Pure.

pub mod cookies;
pub mod health;
pub mod link;
pub mod loops;
mod path;
mod retry;
pub mod unanswered;

pub use self::path::{ChosenQuestions, PathSettings, PathState, ProbeTiming, SavedMode};
pub use retry::{
    Attempt, AttemptEvent, EdnsRejection, GiveUpReason, PathConditions, PathEvent, RetryAction,
    RetryState, TcpUse,
};
