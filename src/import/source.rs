//! The lines of the original, and the reading of what it includes.

use std::{
    collections::HashSet,
    fmt,
    net::IpAddr,
    path::{Path, PathBuf},
    rc::Rc,
};

use crate::{
    input::{
        block_list::{Action, BlockListReader},
        printable,
    },
    wire::Name,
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
    fn matching(&self, pattern: &Path) -> Result<Vec<PathBuf>, ReadError>;

    /// The regular files in a directory, sorted. `None` if it is no directory.
    fn entries(&self, directory: &Path) -> Option<Vec<PathBuf>>;
}

/// Why there is no result.
#[derive(Debug, thiserror::Error)]
pub enum ImportError {
    #[error("{0}")]
    Read(ReadError),
    #[error("cannot read the directory {0}")]
    Directory(String),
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
    names: HashSet<Name>,
}

impl BlockList {
    /// `None` unless `text` is long, and has nothing but names to block.
    fn read(path: &Path, text: &str, cause: Option<&Statement>) -> Option<Self> {
        let (mut reader, mut names, mut gives_name_errors) =
            (BlockListReader::default(), HashSet::new(), true);
        for line in text.lines().map(|line| line.split(" #").next().unwrap_or_default().trim()) {
            let last = line
                .trim_end_matches(['"', '\''])
                .rsplit(['/', ' ', '\t'])
                .next()
                .unwrap_or_default();
            // An address that leads somewhere is local data, and a list would lose it.
            let is_data = |address: IpAddr| !address.is_unspecified() && !address.is_loopback();
            let mut is_block = line.starts_with('#') || !last.parse().is_ok_and(is_data);
            let read = reader.read(line, |rule| {
                is_block &= rule.action == Action::NameError;
                gives_name_errors &= ["", "static", "always_nxdomain"].contains(&last);
                names.insert(rule.name);
            });
            read.ok().filter(|()| is_block)?;
        }
        let list = Self { path: path.into(), cause: cause.cloned(), gives_name_errors, names };
        (list.names.len() > MOST_COPIED_BLOCKS).then_some(list)
    }

    /// The closest listed domain that `name` is in.
    pub fn rule_for(&self, name: &Name) -> Option<&Name> {
        name.suffixes().find_map(|domain| self.names.get(domain))
    }
}

/// Gathers the statements of a config and its includes, within limits.
pub struct Reader<'a> {
    pub disk: &'a dyn Disk,
    pub statements: Vec<Statement>,
    pub block_lists: Vec<BlockList>,
    /// All that have been read, some perhaps twice.
    paths: Vec<PathBuf>,
    /// Those that are being read, the outermost first.
    open: Vec<PathBuf>,
    bytes: usize,
}

impl<'a> Reader<'a> {
    pub fn new(disk: &'a dyn Disk) -> Self {
        Self {
            disk,
            statements: Vec::new(),
            block_lists: Vec::new(),
            paths: Vec::new(),
            open: Vec::new(),
            bytes: 0,
        }
    }

    pub fn open(&mut self, path: &Path) -> Result<String, ImportError> {
        self.paths.push(path.into());
        self.open.push(path.into());
        within(self.paths.len(), MAX_INCLUDES, "files")?;
        within(self.open.len(), MAX_DEPTH, "levels of includes")?;
        let text = self.disk.read(path).map_err(ImportError::Read)?;
        self.bytes += text.len();
        within(self.bytes, MAX_BYTES, "bytes").map(|()| text)
    }

    pub fn has_read(&self, path: &Path) -> bool {
        self.paths.iter().any(|known| known == path)
    }

    pub fn push(&mut self, statement: Statement) -> Result<(), ImportError> {
        self.statements.push(statement);
        within(self.statements.len(), MAX_STATEMENTS, "settings")
    }

    /// `parse` adds the statements of a text.
    pub fn include(
        &mut self,
        path: &Path,
        cause: Option<&Statement>,
        parse: impl FnOnce(&mut Self, &str) -> Result<(), ImportError>,
    ) -> Result<(), ImportError> {
        if self.open.iter().any(|outer| outer == path) {
            return Ok(());
        }
        let text = self.open(path)?;
        match BlockList::read(path, &text, cause) {
            Some(list) => {
                self.block_lists.push(list);
                // The heading of Unbound's clause holds for what follows the include too.
                parse(
                    self,
                    text.lines()
                        .find(|line| line.trim_start().starts_with("server:"))
                        .unwrap_or_default(),
                )?;
            }
            None => parse(self, &text)?,
        }
        self.open.pop();
        Ok(())
    }
}

fn within(count: usize, limit: usize, what: &'static str) -> Result<(), ImportError> {
    if count <= limit { Ok(()) } else { Err(ImportError::TooLarge(limit, what)) }
}
