//! Turns a config of Unbound or dnsmasq into ours. Pure: whoever calls it does the reading.

mod convert;
mod dnsmasq;
mod draft;
mod source;
#[cfg(test)]
mod tests;
mod unbound;

pub use convert::import;
pub use draft::{Imported, Outcome};
pub use source::{Disk, ImportError, ReadError};
