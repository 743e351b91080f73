//! What the list and table readers find in a file. Nothing in it has been looked up.

use crate::input::{ServerError, server::Host};

/// The entries of a file of servers.
pub struct ParsedFile<'a> {
    pub guess: Option<FormatGuess>,
    /// Made on demand, so that millions of bad lines take no memory.
    pub entries: Box<dyn Iterator<Item = FileEntry> + 'a>,
}

/// A line of a list, or a cell of a table.
pub struct FileEntry {
    pub line: usize,
    pub hosts: Result<Vec<Host>, SkipReason>,
}

/// Why a line or a cell names no server.
#[derive(Debug, thiserror::Error)]
pub enum SkipReason {
    #[error(transparent)]
    Malformed(ServerError),
    #[error("{0:?} is taken for a title; if it names a host, add the domain or a port")]
    Title(String),
    #[error("{0:?} is not a server")]
    Remark(String),
    #[error("{0:?} is not an address; if it names a host, add the domain or use --column")]
    BareWord(String),
    #[error("it is above the header")]
    AboveHeader,
    #[error("it starts with a comment mark")]
    CommentedOut,
    #[error("the row has no server")]
    NoServer,
    #[error("its cells do not line up with the columns; join them by commas or tabs")]
    Misaligned,
    #[error("a quote is left open, and takes in all up to line {0}")]
    OpenQuote(usize),
    #[error("the port {0:?} must be a number up to 65535")]
    BadPort(String),
    #[error("{0:?} has another port than the port column")]
    TwoPorts(String),
}

/// How a file was read that could have been meant another way.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum FormatGuess {
    #[error("read as a table with the servers in column {0}; confirm or change that with --column")]
    Column(String),
    #[error(
        "read as a table with the servers in column {0}; if the numbers after them are ports, \
         add a header that calls them `port`"
    )]
    NoPorts(String),
    #[error(
        "read as a list, in which the names are servers as well as the addresses; if it is a \
         table, choose with --column"
    )]
    NamesAreServers,
    #[error(
        "read as a list, in which the address after `;` on line {0} is a comment; if it is a \
         table, choose with --column"
    )]
    AddressIsComment(usize),
}
