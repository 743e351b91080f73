//! Why a configuration cannot be used.

use std::net::SocketAddr;

use ipnet::Ipv4Net;

use crate::{
    cga::IdentityError,
    dnssec::AnchorError,
    input::{AnchorFormatError, FileError, KeyFileError, TomlError, spelling},
    iterate::HintsError,
    net::tls::AuthorityError,
    resolver::{lists::ListError, stages::local::AliasConflict},
    wire::Name,
};

/// A file that cannot be read, or settings that do not go together.
#[derive(Debug, thiserror::Error)]
pub enum ConfigError {
    #[error(transparent)]
    File(#[from] FileError),
    #[error(transparent)]
    Toml(#[from] TomlError),
    #[error(transparent)]
    Key(#[from] KeyFileError),
    #[error(transparent)]
    List(#[from] ListError),
    #[error(transparent)]
    Alias(#[from] AliasConflict),
    #[error(transparent)]
    Authorities(#[from] AuthorityError),
    #[error(transparent)]
    Identity(#[from] IdentityError),
    #[error(
        "`cga` vouches only for an address that you have chosen; name it with --upstream or --forward"
    )]
    CgaWithoutUpstream,
    #[error("a query has room for one signature; give a server `cga` or a key-file, not both")]
    CgaWithKey,
    #[error("`cga` needs an IPv6 upstream, and {} is none; set it in a [[server]] table for the others", spelling(*.0))]
    CgaWithIpv4(SocketAddr),
    #[error("[[server]] takes addresses; write {0} as tls://ADDRESS#{0}, there and in `upstream`")]
    NamedServerTable(Name),
    #[error("the root hints in {path}: {cause}")]
    Hints { path: String, cause: HintsError },
    #[error("the trust anchors in {path}: {cause}")]
    Anchors { path: String, cause: AnchorError },
    #[error("the trust anchors in {path}: {cause}")]
    AnchorFormat { path: String, cause: AnchorFormatError },
    #[error(
        "a recursive resolver has no upstream; remove `upstream`, or forward single zones with --forward"
    )]
    RecursiveWithUpstream,
    #[error("a trust anchor is of no use without validation; add --validate or --recursive")]
    AnchorWithoutValidation,
    #[error("the zone {0} has no upstream other than this resolver itself; name another server")]
    OnlyOurselves(Name),
    #[error(
        "no server of the zone {0} has the IP version that -4, -6 or `ip-version` allows; name one that has"
    )]
    OtherIpVersion(Name),
    #[error(
        "the servers of the stub zone {0} are asked over plain DNS; give their addresses alone, or use --forward"
    )]
    EncryptedStub(Name),
    #[error("the stub zone {0} has two servers at one IP address; keep one of them")]
    StubAtTwoPorts(Name),
    #[error("{0} is both a stub zone and forwarded; remove one of the two")]
    StubAndForward(Name),
    #[error("there are more than {0} stub zones, which is the limit")]
    TooManyStubs(usize),
    #[error("there are more than {0} upstreams, which is the limit")]
    TooManyUpstreams(usize),
    #[error("[[server]] {} is no upstream; add it to `upstream`, or remove it", spelling(*.0))]
    UnusedServer(SocketAddr),
    #[error("there are two [[server]] tables for {}; join them", spelling(*.0))]
    RepeatedServer(SocketAddr),
    #[error("key-name {0} needs a key-file to find it in")]
    NoKeyFile(Name),
    #[error("cache.min-ttl ({min} s) is above cache.max-ttl ({max} s); change one of them")]
    TtlRange { min: u32, max: u32 },
    #[error("dns64.exclude takes IPv6 networks, and {0} is none")]
    ExcludedIpv4(Ipv4Net),
}
