//! One self-contained page for each diagnosis, to send to whoever must fix it.

mod card;
mod chain;
mod check_up;
mod evidence;
mod explanation;
mod page;
mod report;
mod sizes;

pub use check_up::of_check_up;
pub use explanation::of_explanation;
pub use page::{Origin, Page};
pub use report::of_report;
