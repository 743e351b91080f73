//! The whole resolver, but for its sockets, among the servers of `worlds/`. The clock jumps
//! whenever all have to wait, so a minute takes no time.

mod building;
mod generated;
mod reported;
mod resolver;
mod signers;
