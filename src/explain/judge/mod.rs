//! From the evidence to the problems, by small rules that cite it. Pure: it sends nothing, but may
//! ask for more evidence.

mod clock;
mod data;
mod host;
mod judgement;
mod problem;
mod replay;
mod resolver;
mod way;
mod zone;

pub use clock::{Clock, read_clock};
pub use host::dns_left_out;
pub use judgement::{Judgement, judge};
pub use replay::{Origin, Replay};
pub use resolver::{Consulted, ResolverJudge, wanted_of_the_resolver};
pub use way::{interception, no_network, silent_ip_version};
pub use zone::{count_answering, key_set, wanted_of_zones};
