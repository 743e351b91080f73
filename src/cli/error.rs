//! Every way in which a command fails. Only here do errors become text.

use std::{io, path::PathBuf};

use crate::{
    cga::{ClientError, GatewayError, IdentityError},
    import::ImportError,
    input::{
        FileError, KeyFileError, QuestionError, SYSTEM_RESOLV_CONF, ServerError, ServerFileError,
        printable, printable_path,
    },
    net::{listen::ListenError, tls::AuthorityError},
    probe::{PlanError, ZoneError},
    resolver::{ConfigError, FlushError, StartError, StatusError},
    wire::RecordType,
};

/// The exit status for any of these.
pub const USAGE: u8 = 2;

/// Wrong usage or input, or a local failure.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error(transparent)]
    Io(#[from] io::Error),
    #[error(transparent)]
    Config(#[from] ConfigError),
    #[error(transparent)]
    Flush(#[from] FlushError),
    #[error(transparent)]
    Import(#[from] ImportError),
    #[error(transparent)]
    Key(#[from] KeyFileError),
    #[error(transparent)]
    Listen(#[from] ListenError),
    #[error(transparent)]
    Plan(#[from] PlanError),
    #[error(transparent)]
    ServerFile(#[from] ServerFileError),
    #[error(transparent)]
    Start(#[from] StartError),
    #[error(transparent)]
    Status(#[from] StatusError),
    #[error(transparent)]
    Zone(#[from] ZoneError),
    #[error(transparent)]
    Server(#[from] ServerError),
    #[error(transparent)]
    Question(#[from] QuestionError),
    #[error(transparent)]
    Identity(#[from] IdentityError),
    #[error(transparent)]
    Client(#[from] ClientError),
    #[error(transparent)]
    Gateway(#[from] GatewayError),
    #[error("{0} is no IPv6 prefix of 64 bits; give the link's, as in 2001:db8:1::/64")]
    CgaPrefix(ipnet::IpNet),
    #[error(
        "Sec {sec} could not finish: Sec 3 would take about {days:.0} days here, and each step 65,536 times as long. Use 1, or 2 for a search of minutes"
    )]
    SecTooHigh { sec: u8, days: f64 },
    #[error("the parameters are not hexadecimal; give them as `dnsfit cga generate` prints them")]
    NotHexadecimal,
    #[error("{0} must be IPv6, since an update is sent from the address that it registers")]
    NotIpv6(&'static str),
    #[error("the argument \"{}\" has a control character; remove it", printable(.0))]
    ControlCharacter(String),
    #[error("{0}; name a server")]
    ResolvConf(FileError),
    #[error("{SYSTEM_RESOLV_CONF} names no server; name one, as in `dnsfit probe 192.0.2.53`")]
    NoSystemServer,
    #[error("there is no server to probe; list one a line, as 192.0.2.53")]
    NoServer,
    #[error("no server is of the family that -4 or -6 asks for; leave the flag out")]
    NoServerOfFamily,
    #[error("there are {count} servers, and the limit is {limit}; split the list")]
    TooManyServers { count: usize, limit: usize },
    #[error("{0} takes a plain server, not tls:// or https://")]
    Encrypted(&'static str),
    #[error(transparent)]
    Authorities(#[from] AuthorityError),
    #[error("{SYSTEM_RESOLV_CONF} names no server; name one with --resolver")]
    NoResolver,
    #[error("programs use only {0} name servers, so give no more than that to --resolver")]
    TooManyResolvers(usize),
    #[error("cannot write the page {}: {cause}; give --html a file in a folder that you may write to", printable_path(.0), cause = .1)]
    Page(PathBuf, io::Error),
    #[error("the page cannot go to standard output; give --html a file name, such as dns.html")]
    PageToStdout,
    #[error("{0} is no type of record; ask for one such as A, MX or TXT")]
    MetaType(RecordType),
    #[error("that is more than one address; give the one to use")]
    SeveralAddresses,
    #[error("--large is given more than {0} times; two or three sizes tell all there is")]
    TooManyLarge(usize),
    #[error("--trace and --large need a plan with a [path] table, such as the default")]
    PlanWithoutPath,
    #[error("cannot open a socket ({0}); lower --concurrency, or raise ulimit -n")]
    Socket(io::Error),
    #[error(
        "cannot make a private network ({0}), most likely because this system forbids unprivileged \
 user namespaces. Run `sudo dnsfit demo` instead, or try a real path with `dnsfit probe`"
    )]
    PrivateNetwork(io::Error),
}

impl Error {
    /// Whether whoever was reading has gone, as `head` does.
    pub fn is_output_closed(&self) -> bool {
        matches!(self, Self::Io(error) if error.kind() == io::ErrorKind::BrokenPipe)
    }
}
