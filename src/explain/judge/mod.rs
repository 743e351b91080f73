//! From the evidence to the problems, by small rules that cite it. Pure: it sends nothing, but may
//! ask for more evidence.

mod clock;
mod host;
mod judgement;
mod problem;
mod replay;
mod resolver;
mod way;
mod zone;

pub use judgement::{Judgement, judge};
pub use resolver::{Consulted, wanted_of_the_resolver};
pub use zone::{count_answering, wanted_of_zones};
