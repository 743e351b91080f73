//! Reads the options of a dnsmasq.conf, and of all that it includes.

use std::{
    path::{Path, PathBuf},
    rc::Rc,
};

use crate::import::source::{BlockList, Disk, ImportError, Reader, Statement, shown};

/// Debian's service names this directory on the command line, with these exceptions.
const DEBIANS: (&str, [&str; 4]) =
    ("/etc/dnsmasq.conf", ["/etc/dnsmasq.d", ".dpkg-dist", ".dpkg-old", ".dpkg-new"]);

/// A whole config.
pub struct Config<'a> {
    pub disk: &'a dyn Disk,
    pub statements: Vec<Statement>,
    pub block_lists: Vec<BlockList>,
    directory: PathBuf,
}

/// The fields between commas, without quotes, escapes and the comment.
fn fields(text: &str) -> Vec<String> {
    let (mut fields, mut field, mut kept) = (Vec::new(), String::new(), 0);
    let (mut chars, mut is_quoted, mut follows_space) = (text.chars(), false, false);
    while let Some(c) = chars.next() {
        match c {
            '"' => is_quoted = !is_quoted,
            '\\' if is_quoted => field.extend(chars.next().map(|escaped| match escaped {
                't' => '\t',
                'n' => '\n',
                'r' => '\r',
                'b' => '\x08',
                'e' => '\x1b',
                other => other,
            })),
            _ if is_quoted => field.push(c),
            '#' if follows_space => break,
            ',' => {
                field.truncate(std::mem::take(&mut kept));
                fields.push(std::mem::take(&mut field));
            }
            _ if c.is_whitespace() && field.is_empty() => {}
            _ => field.push(c),
        }
        follows_space = c.is_whitespace() && !is_quoted;
        if !follows_space {
            kept = field.len();
        }
    }
    field.truncate(kept);
    fields.push(field);
    fields
}

fn parse(
    reader: &mut Reader<'_>,
    path: &Path,
    text: &str,
    directory: &Path,
) -> Result<(), ImportError> {
    let origin: Rc<str> = shown(path).into();
    for (line, text) in (1..)
        .zip(text.lines().map(str::trim))
        .filter(|(_, text)| !text.is_empty() && !text.starts_with('#'))
    {
        let (key, rest) =
            text.split_at(text.find(|c: char| c == '=' || c.is_whitespace()).unwrap_or(text.len()));
        let values = rest.trim_start().strip_prefix('=').map(fields).unwrap_or_default();
        let statement = Statement {
            origin: Rc::clone(&origin),
            line,
            text: text.into(),
            key: key.into(),
            values,
        };
        let paths = match key {
            "conf-file" | "servers-file" if !statement.value(0).is_empty() => {
                vec![directory.join(statement.value(0))]
            }
            "conf-dir" => {
                in_directory(reader.disk, directory, &statement.values).ok_or_else(|| {
                    ImportError::Directory(shown(&directory.join(statement.value(0))))
                })?
            }
            _ => Vec::new(),
        };
        reader.push(statement.clone())?;
        include(reader, &paths, Some(&statement), directory)?;
    }
    Ok(())
}

fn include(
    reader: &mut Reader<'_>,
    paths: &[PathBuf],
    cause: Option<&Statement>,
    directory: &Path,
) -> Result<(), ImportError> {
    paths.iter().try_for_each(|path| {
        if reader.has_read(path) {
            return Ok(());
        }
        reader.include(path, cause, |reader, text| parse(reader, path, text, directory))
    })
}

/// `values` are a directory, and then endings to skip, or with a `*` to keep.
pub fn in_directory(
    disk: &dyn Disk,
    base: &Path,
    values: &[impl AsRef<str>],
) -> Option<Vec<PathBuf>> {
    let (named, endings) = values.split_first()?;
    let (kept, skipped): (Vec<_>, Vec<_>) =
        endings.iter().map(AsRef::as_ref).partition(|ending| ending.starts_with('*'));
    let is_read = |path: &PathBuf| {
        let name = path.file_name().unwrap_or_default().to_string_lossy();
        let is_backup = name.starts_with('.')
            || name.ends_with('~')
            || name.starts_with('#') && name.ends_with('#');
        !is_backup
            && !skipped.iter().any(|ending| !ending.is_empty() && name.ends_with(ending))
            && (kept.is_empty() || kept.iter().any(|ending| name.ends_with(&ending[1..])))
    };
    Some(disk.entries(&base.join(named.as_ref()))?.into_iter().filter(is_read).collect())
}

impl<'a> Config<'a> {
    pub fn read(path: &Path, text: &str, mut reader: Reader<'a>) -> Result<Self, ImportError> {
        let directory = path.parent().unwrap_or(path).to_owned();
        parse(&mut reader, path, text, &directory)?;
        if path == Path::new(DEBIANS.0) {
            let paths = in_directory(reader.disk, &directory, &DEBIANS.1).unwrap_or_default();
            include(&mut reader, &paths, None, &directory)?;
        }
        Ok(Self {
            disk: reader.disk,
            statements: reader.statements,
            block_lists: reader.block_lists,
            directory,
        })
    }

    /// In their order.
    pub fn all<'s>(&'s self, keys: &'s [&str]) -> impl Iterator<Item = &'s Statement> {
        self.statements.iter().filter(|statement| keys.contains(&statement.key.as_str()))
    }

    pub fn last(&self, key: &str) -> Option<&Statement> {
        self.statements.iter().rfind(|statement| statement.key == key)
    }

    pub fn has(&self, key: &str) -> bool {
        self.last(key).is_some()
    }

    pub fn local_ttl(&self) -> u32 {
        self.last("local-ttl").and_then(|statement| statement.value(0).parse().ok()).unwrap_or(0)
    }

    pub fn path(&self, written: &str) -> PathBuf {
        self.directory.join(written)
    }
}
