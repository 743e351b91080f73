//! What a probe tells its user: the report's types, and a renderer for each format.

mod advice;
mod codes;
mod compose;
mod details;
mod encrypted;
mod exchanges;
mod findings;
mod layout;
mod picture;
mod severity;
mod text;
mod types;

pub use advice::Software;
pub use exchanges::millis;
pub use layout::{table, terminal_width, word, wrap};
pub use severity::Severity;
pub use text::{TextOptions, render_text};
pub use types::{Direction, Finding, Report, ServerReport};
