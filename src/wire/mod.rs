//! DNS messages as bytes. Pure: no sockets and no clock.

mod answer;
mod codes;
pub mod cookie;
mod filtering;
mod format;
mod nat64;
mod query;
mod request;
mod response;
mod sections;
#[cfg(test)]
pub mod testing;
mod transport;
mod tsig;

pub use answer::{AddressOrder, PackedAnswer, Rotation, TtlAdjustment};
pub use codes::{Class, ExtendedError, Flags, OptionCode, Rcode, RecordType};
pub use filtering::Filtering;
pub use format::{
    header::{HEADER_LEN, Header, Section},
    malformed::Malformed,
    message::Message,
    name::{MAX_NAME_LEN, Name},
    question::Question,
    record::{Record, canonical_set, key_tag},
    svcb::without_hints,
    syntax::SyntaxError,
    writer::Writer,
};
pub use nat64::{IPV4ONLY_ADDRESSES, Nat64Prefix, ipv4only_arpa};
pub use query::{Edns, Padding, Query, ReceivedReply, ReplyRejection, SentQuery};
pub use request::{ParsedRequest, Request};
pub use response::{ChainEnd, Response};
pub use sections::Sections;
pub use transport::{
    CertificateFault, Encryption, Fragmentation, HandshakeFailure, Icmp, IcmpKind, SegmentSize,
    TcpFailure, USUAL_MTU,
};
pub use tsig::{FUDGE, HmacKey, TsigClient, TsigFailure, TsigKey, append_tsig};

pub const DNS_PORT: u16 = 53;
/// What every DNS implementation accepts over UDP (RFC 1035 section 4.2.1).
pub const CLASSIC_UDP_SIZE: u16 = 512;
/// The largest message, set by TCP's two-byte length prefix.
pub const MAX_MESSAGE_LEN: usize = u16::MAX as usize;
