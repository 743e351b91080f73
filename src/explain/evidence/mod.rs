//! What the survey has seen, with no conclusion drawn. Pure.

mod exchange;
mod gathered;
mod host;
mod path;
mod trail;

pub use exchange::{Ending, Exchange, ExchangeId, Form, Manner, Reply, Request, USUAL_UDP_SIZE};
pub use gathered::{Evidence, Wanted, Way};
pub use host::{Host, HostsLine, NameService, ResolverOptions};
pub use path::{PathCheck, with_separator};
pub use trail::{Trail, TrailEnd, Visit, is_sampled};
