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
mod run;
mod severity;
mod text;
mod types;

pub use advice::Software;
pub(crate) use codes::Code;
pub use exchanges::{DigArguments, Exchange, millis};
pub use layout::{
    SCREEN_LINES, fix_paragraph, labelled, shell_words, table, terminal_width, word, wrap,
};
pub use picture::{PictureCell, SizeBars};
pub use run::probe_and_report;
pub use severity::Severity;
pub use text::{TextOptions, render_text};
pub use types::{Direction, Finding, Report, ServerReport, StepResult};
