//! Why one name fails: a survey gathers evidence, and a pure judge names the problems in it.

pub mod evidence;
mod explanation;
mod investigation;
pub mod judge;
mod problem_code;
#[cfg(test)]
mod simulation;
pub mod survey;
mod text;
mod types;

pub use evidence::Host;
pub use explanation::steps;
pub use investigation::{Inquiry, explain};
pub use problem_code::ProblemCode;
pub use survey::read_host;
pub use text::Detail;
pub use types::{
    DnssecState, Explains, Explanation, Fixer, Impact, Problem, ResolverVerdict, Step, StepOutcome,
    ZoneReport,
};
