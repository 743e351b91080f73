//! DNS messages as bytes. Pure: no sockets and no clock.

mod answer;
mod codes;
pub mod cookie;
mod draft;
mod format;
mod nat64;
mod query;
mod request;
#[cfg(test)]
pub mod testing;
mod transport;
mod tsig;

pub use answer::{Answer, Rotation, Ttls};
pub use codes::{Class, ExtendedError, Flags, OptionCode, Rcode, RecordType};
pub use draft::{Draft, Ending};
pub use format::{
    header::{HEADER_LEN, Header, Section},
    malformed::Malformed,
    message::Message,
    name::{MAX_NAME_LEN, Name},
    question::Question,
    record::Record,
    writer::Writer,
};
pub use nat64::{IPV4ONLY_ADDRESSES, Nat64Prefix, ipv4only_arpa};
pub use query::{Edns, Padding, Query, Received, Rejection, Sent};
pub use request::{Intake, Request};
pub use transport::{Cut, Icmp, IcmpKind, Segments, TcpFailure, USUAL_MTU};
pub use tsig::{TsigFailure, TsigKey};

/// What every DNS implementation accepts over UDP (RFC 1035 section 4.2.1).
pub const CLASSIC_UDP_SIZE: u16 = 512;
/// The largest message, set by TCP's two-byte length prefix.
pub const MAX_MESSAGE_LEN: usize = u16::MAX as usize;
