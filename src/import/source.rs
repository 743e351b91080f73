//! The lines of the original, and the reading of what it includes.

use std::{
    collections::BTreeSet,
    fmt,
    path::{Path, PathBuf},
    rc::Rc,
};

use crate::input::{
    block_list::{Action, BlockListReader},
    printable,
};

const MAX_INCLUDES: usize = 1000;
const MAX_DEPTH: usize = 16;
const MAX_BYTES: usize = 256 << 20;
const MAX_STATEMENTS: usize = 100_000;
/// A longer include that only blocks names is read as a list, and not copied into the config.
const MOST_COPIED_BLOCKS: usize = 200;

/// Its text names the path.
pub type ReadError = Box<dyn std::error::Error + Send + Sync>;

/// Where the original and its includes are.
pub trait Disk {
    fn read(&self, path: &Path) -> Result<String, ReadError>;

    /// The regular files that match a shell pattern, sorted.
    fn matching(&self, pattern: &Path) -> Vec<PathBuf>;

    /// The regular files in a directory, sorted. `None` if it is no directory.
    fn entries(&self, directory: &Path) -> Option<Vec<PathBuf>>;
}

/// Why there is no result.
#[derive(Debug, thiserror::Error)]
pub enum ImportError {
    #[error("{0}")]
    Read(ReadError),
    #[error("{0} is not a config of Unbound or dnsmasq; give the unbound.conf or the dnsmasq.conf")]
    Unknown(String),
    #[error(
        "with its includes, the config has more than {0} {1}, which is the limit; move long lists of blocked names to includes of their own"
    )]
    TooLarge(usize, &'static str),
}

pub fn shown(path: &Path) -> String {
    printable(&path.to_string_lossy())
}

/// One setting of the original.
#[derive(Clone, Debug)]
pub struct Statement {
    pub origin: Rc<str>,
    pub line: usize,
    /// As it is written.
    pub text: String,
    pub key: String,
    /// Without their quotes.
    pub values: Vec<String>,
}

impl Statement {
    /// Empty if there is none.
    pub fn value(&self, index: usize) -> &str {
        self.values.get(index).map_or("", String::as_str)
    }
}

impl fmt::Display for Statement {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "{}, line {}: {}",
            self.origin,
            self.line,
            printable(&self.text.replace('\t', " "))
        )
    }
}

/// An include that is no more than a long list of names to block.
pub struct BlockList {
    pub path: PathBuf,
    /// The statement that includes it.
    pub cause: Option<Statement>,
    /// Whether the original gives NXDOMAIN for all of them, as dnsfit will.
    pub gives_name_errors: bool,
}

/// Gathers the statements of a config and its includes, within limits.
pub struct Reader<'a> {
    pub disk: &'a dyn Disk,
    pub statements: Vec<Statement>,
    pub block_lists: Vec<BlockList>,
    seen: BTreeSet<PathBuf>,
    bytes: usize,
    depth: usize,
}

impl<'a> Reader<'a> {
    pub fn new(disk: &'a dyn Disk) -> Self {
        Self {
            disk,
            statements: Vec::new(),
            block_lists: Vec::new(),
            seen: BTreeSet::new(),
            bytes: 0,
            depth: 0,
        }
    }

    /// `None` if it has been read before.
    pub fn read(&mut self, path: &Path) -> Result<Option<String>, ImportError> {
        if !self.seen.insert(path.into()) {
            return Ok(None);
        }
        within(self.seen.len(), MAX_INCLUDES, "files")?;
        let text = self.disk.read(path).map_err(ImportError::Read)?;
        self.bytes += text.len();
        within(self.bytes, MAX_BYTES, "bytes").map(|()| Some(text))
    }

    pub fn push(&mut self, statement: Statement) -> Result<(), ImportError> {
        self.statements.push(statement);
        within(self.statements.len(), MAX_STATEMENTS, "settings")
    }

    /// The statement that includes `path` has been pushed. `parse` adds those of its text.
    pub fn include(
        &mut self,
        path: &Path,
        cause: Option<&Statement>,
        parse: impl FnOnce(&mut Self, &str) -> Result<(), ImportError>,
    ) -> Result<(), ImportError> {
        let Some(text) = self.read(path)? else { return Ok(()) };
        if is_long_block_list(&text) {
            let other_answers = [
                "/#",
                "0.0.0.0",
                "127.0.0.1",
                "/::",
                "refuse",
                "deny",
                "_null",
                "_nodata",
                "redirect",
            ];
            let mut rules = text.lines().filter(|line| !line.trim_start().starts_with('#'));
            let gives_name_errors = !rules.any(|line| {
                line.split_whitespace().any(|word| {
                    other_answers
                        .iter()
                        .any(|end| word.trim_end_matches(['"', '\'']).ends_with(end))
                })
            });
            self.block_lists.push(BlockList {
                path: path.into(),
                cause: cause.cloned(),
                gives_name_errors,
            });
            return Ok(());
        }
        self.depth += 1;
        within(self.depth, MAX_DEPTH, "levels of includes")?;
        parse(self, &text).map(|()| self.depth -= 1)
    }
}

fn within(count: usize, limit: usize, what: &'static str) -> Result<(), ImportError> {
    if count <= limit { Ok(()) } else { Err(ImportError::TooLarge(limit, what)) }
}

fn is_long_block_list(text: &str) -> bool {
    let (mut reader, mut rules) = (BlockListReader::default(), 0);
    let only_blocks = |line: &str| {
        // An address that leads somewhere is local data, and a list would lose it.
        let last = line.rsplit(['/', ' ', '\t']).find(|word| !word.is_empty()).unwrap_or_default();
        let address = last.trim_end_matches(['"', '\'']).parse::<std::net::IpAddr>();
        let mut is_block =
            !address.is_ok_and(|address| !address.is_unspecified() && !address.is_loopback());
        let read = reader.read(line, |rule| {
            rules += 1;
            is_block &= rule.action == Action::NameError;
        });
        read.is_ok() && is_block || line.trim_start().starts_with('#')
    };
    text.lines().all(only_blocks) && rules > MOST_COPIED_BLOCKS
}
