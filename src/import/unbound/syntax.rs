//! Reads the clauses of an unbound.conf, and of all that it includes.

use std::{
    cell::RefCell,
    collections::BTreeSet,
    path::{Path, PathBuf},
    rc::Rc,
};

use super::options::CLAUSES;
use crate::import::source::{BlockList, Disk, ImportError, ReadError, Reader, Statement, shown};

/// A clause other than `server:`.
pub struct Clause {
    pub heading: Statement,
    pub statements: Vec<Statement>,
}

impl Clause {
    pub fn last(&self, key: &str) -> Option<&str> {
        self.statements
            .iter()
            .rfind(|statement| statement.key == key)
            .map(|statement| statement.value(0))
    }
}

/// A whole config.
pub struct Config<'a> {
    pub disk: &'a dyn Disk,
    pub clauses: Vec<Clause>,
    pub block_lists: Vec<BlockList>,
    /// Of all `server:` clauses.
    server: Vec<Statement>,
    /// The keys that have been handed out to be converted.
    claimed: RefCell<BTreeSet<&'static str>>,
    directory: PathBuf,
}

/// The words of a line, and whether each was in quotes.
fn words(mut line: &str) -> impl Iterator<Item = (&str, bool)> {
    std::iter::from_fn(move || {
        line = line.trim_start();
        let first = line.chars().next().filter(|&first| first != '#')?;
        let is_quoted = "\"'".contains(first);
        let (start, mut is_escaped) = (usize::from(is_quoted), false);
        let is_end = |c: char| {
            let was_escaped = std::mem::replace(&mut is_escaped, false);
            is_escaped = c == '\\' && !was_escaped;
            !was_escaped
                && if is_quoted { c == first } else { c.is_whitespace() || "\"'".contains(c) }
        };
        let end = line[start..].find(is_end).map_or(line.len(), |at| start + at);
        let word = &line[start..end];
        line = line.get(end + start..).unwrap_or_default();
        Some((word, is_quoted))
    })
}

/// A value may follow its colon at once, and an IPv6 address is no keyword.
fn split_keyword(word: &str) -> Option<(&str, &str)> {
    let (key, rest) = word.split_once(':')?;
    let is_word = key.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'-');
    let is_address = key.bytes().all(|byte| byte.is_ascii_hexdigit()) && word != "ede:";
    (is_word && !is_address).then_some((key, rest))
}

/// As the C library's `glob` does, with one pair of braces.
pub fn expand(disk: &dyn Disk, pattern: &Path) -> Result<Vec<PathBuf>, ReadError> {
    let text = pattern.to_string_lossy();
    match text.split_once('{').and_then(|(start, rest)| Some((start, rest.split_once('}')?))) {
        Some((start, (choices, end))) => {
            let each = choices
                .split(',')
                .map(|choice| disk.matching(Path::new(&[start, choice, end].concat())));
            Ok(each.collect::<Result<Vec<_>, _>>()?.concat())
        }
        None if text.contains(['*', '?', '[']) => disk.matching(pattern),
        None => Ok(vec![pattern.into()]),
    }
}

fn parse(
    reader: &mut Reader<'_>,
    path: &Path,
    text: &str,
    directory: &mut PathBuf,
) -> Result<(), ImportError> {
    let (origin, mut open): (Rc<str>, Option<Statement>) = (shown(path).into(), None);
    for (line, text) in (1..).zip(text.lines()) {
        for (place, (word, is_quoted)) in words(text).enumerate() {
            let awaits_value = open.as_ref().is_some_and(|open| {
                open.values.is_empty() && !CLAUSES.contains(&open.key.as_str())
            });
            let keyword = split_keyword(word)
                .filter(|(_, rest)| !is_quoted && (!awaits_value || rest.is_empty()));
            let is_stray = place == 0 && !awaits_value;
            match (keyword, &mut open) {
                (None, Some(open)) if !is_stray => open.values.push(word.into()),
                _ => {
                    let (key, rest) = keyword.unwrap_or(("", word));
                    let values = Vec::from_iter((!rest.is_empty()).then(|| rest.into()));
                    let text = text.trim().chars().take(500).collect();
                    let next = Statement {
                        origin: Rc::clone(&origin),
                        line,
                        text,
                        key: key.into(),
                        values,
                    };
                    open.replace(next).map_or(Ok(()), |whole| add(reader, whole, directory))?;
                }
            }
        }
    }
    open.map_or(Ok(()), |whole| add(reader, whole, directory))
}

fn add(
    reader: &mut Reader<'_>,
    statement: Statement,
    directory: &mut PathBuf,
) -> Result<(), ImportError> {
    let named = directory.join(statement.value(0));
    match statement.key.as_str() {
        "include" | "include-toplevel" => {
            let paths = expand(reader.disk, &named).map_err(ImportError::Read)?;
            paths.iter().try_for_each(|path| {
                reader.include(path, Some(&statement), |reader, text| {
                    parse(reader, path, text, directory)
                })
            })
        }
        key => {
            if key == "directory" {
                *directory = named;
            }
            reader.push(statement)
        }
    }
}

impl<'a> Config<'a> {
    pub fn read(path: &Path, text: &str, mut reader: Reader<'a>) -> Result<Self, ImportError> {
        let mut directory = path.parent().unwrap_or(path).to_owned();
        parse(&mut reader, path, text, &mut directory)?;
        let (mut server, mut clauses, mut is_in_server) = (Vec::new(), Vec::<Clause>::new(), true);
        for statement in reader.statements {
            let is_heading = CLAUSES.contains(&statement.key.as_str());
            match clauses.last_mut() {
                _ if statement.key == "server" => is_in_server = true,
                _ if is_heading => {
                    is_in_server = false;
                    clauses.push(Clause { heading: statement, statements: Vec::new() });
                }
                Some(clause) if !is_in_server => clause.statements.push(statement),
                _ => server.push(statement),
            }
        }
        Ok(Self {
            disk: reader.disk,
            clauses,
            block_lists: reader.block_lists,
            server,
            claimed: RefCell::default(),
            directory,
        })
    }

    pub fn all(&self, key: &str) -> impl Iterator<Item = &Statement> {
        self.server.iter().filter(move |statement| statement.key == key)
    }

    /// As [`Self::all`], for whoever says what becomes of them.
    pub fn claim(&self, key: &'static str) -> impl Iterator<Item = &Statement> {
        self.claimed.borrow_mut().insert(key);
        self.all(key)
    }

    pub fn unclaimed(&self) -> Vec<&Statement> {
        self.server
            .iter()
            .filter(|statement| !self.claimed.borrow().contains(statement.key.as_str()))
            .collect()
    }

    pub fn last(&self, key: &str) -> Option<&str> {
        self.all(key).last().map(|statement| statement.value(0))
    }

    pub fn is(&self, key: &str, value: &str) -> bool {
        self.last(key) == Some(value)
    }

    pub fn has_module(&self, name: &str) -> bool {
        self.last("module-config").unwrap_or("validator iterator").contains(name)
    }

    /// An absolute path may be meant within the chroot.
    pub fn path(&self, written: &str) -> PathBuf {
        let path = self.directory.join(written);
        let within_chroot = || {
            let chroot = Path::new(self.last("chroot").filter(|chroot| !chroot.is_empty())?);
            let inner = chroot.join(path.strip_prefix("/").ok()?);
            (!path.starts_with(chroot) && self.disk.read(&inner).is_ok()).then_some(inner)
        };
        within_chroot().unwrap_or(path)
    }
}
