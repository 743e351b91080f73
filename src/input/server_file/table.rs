//! Reads the servers in a table's chosen columns, and no other cell.

use std::{fmt, num::NonZeroUsize, str::FromStr};

use super::{
    clues::{CellKind, Heading, cell_words, is_filler, is_sure_heading},
    entry::{FileEntry, FormatGuess, ParsedFile, SkipReason},
    layout::{self, ExpectedRow, TableLayout, is_remark},
    rows::{Row, rows},
};
use crate::input::{printable, server::Host};

/// A column, as `--column` gives it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Column {
    Name(String),
    Number(NonZeroUsize),
}

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum BadColumn {
    #[error("give a column's heading or its number")]
    Empty,
    #[error("columns are numbered from 1")]
    Zero,
}

impl FromStr for Column {
    type Err = BadColumn;

    fn from_str(text: &str) -> Result<Self, BadColumn> {
        match (text.trim(), text.trim().parse()) {
            ("", _) => Err(BadColumn::Empty),
            (_, Ok(number)) => NonZeroUsize::new(number).map(Self::Number).ok_or(BadColumn::Zero),
            (name, Err(_)) => Ok(Self::Name(name.to_lowercase())),
        }
    }
}

impl fmt::Display for Column {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Name(name) => write!(f, "\"{}\"", printable(name)),
            Self::Number(number) => number.fmt(f),
        }
    }
}

/// Each holds the columns to choose from, ready to print.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum TableError {
    #[error(
        "more than one column could be the servers: {0}; choose with --column NAME|NUMBER, and \
         repeat it for several"
    )]
    Ambiguous(String),
    #[error("no column is clearly the servers; choose with --column NAME|NUMBER among {0}")]
    NoServers(String),
    #[error("there is no column {0}; the columns are {1}")]
    NoSuchColumn(Column, String),
}

/// `None` if the text is a plain list.
pub fn read<'a>(text: &'a str, wanted: &[Column]) -> Result<Option<ParsedFile<'a>>, TableError> {
    let names: Vec<_> = (wanted.iter())
        .filter_map(|column| match column {
            Column::Name(name) => Some(name.clone()),
            Column::Number(_) => None,
        })
        .collect();
    let expected =
        if wanted.is_empty() { ExpectedRow::ListOrTable } else { ExpectedRow::Table(&names) };
    let Some(layout) = layout::find(text, expected) else { return Ok(None) };
    let profiles = profiles(text, &layout);
    let (sources, guess) = match wanted {
        [] => {
            let chosen = choose(&profiles)?;
            (
                vec![ServerColumn::new(chosen, &profiles, chosen.bare_words())],
                guess(chosen, &profiles),
            )
        }
        _ => {
            let source = |column| {
                Ok(ServerColumn::new(find(column, &profiles)?, &profiles, BareWords::AreHosts))
            };
            (wanted.iter().map(source).collect::<Result<_, _>>()?, None)
        }
    };
    let entries = rows(text, layout.separator).flat_map(move |row| {
        let cells = read_row(&row, &layout, &sources).into_iter();
        cells.map(move |hosts| FileEntry { line: row.line, hosts })
    });
    Ok(Some(ParsedFile { guess, entries: Box::new(entries) }))
}

/// What a column is called, and how many of its cells are of each kind.
#[derive(Default)]
struct ColumnProfile {
    index: usize,
    title: String,
    heading: Option<Heading>,
    example: String,
    filled: usize,
    addresses: usize,
    full_names: usize,
    bare_words: usize,
    ports: usize,
}

impl ColumnProfile {
    fn count(&mut self, cell: &str) {
        if is_filler(cell) || cell == self.title {
            return;
        }
        if self.filled == 0 {
            self.example = cell.into();
        }
        self.filled += 1;
        match CellKind::of_cell(cell) {
            CellKind::Address => self.addresses += 1,
            CellKind::FullName => self.full_names += 1,
            CellKind::BareWord => self.bare_words += 1,
            CellKind::Text => self.ports += usize::from(parse_port(cell).is_some()),
        }
    }

    fn is_headed_as_servers(&self) -> bool {
        self.heading.is_some_and(Heading::is_of_servers)
    }

    /// A stray address among the notes does not count.
    fn holds_addresses(&self) -> bool {
        let is_mostly_servers = (self.addresses + self.full_names) * 2 >= self.filled;
        self.addresses > 0 && (self.is_headed_as_servers() || is_mostly_servers)
    }

    fn is_headed_as_its_names(&self) -> bool {
        (self.is_headed_as_servers() && self.full_names > 0)
            || (self.heading == Some(Heading::Host) && self.bare_words > 0)
    }

    fn bare_words(&self) -> BareWords {
        match self.heading {
            Some(Heading::Host) => BareWords::AreHosts,
            _ => BareWords::AreRemarks,
        }
    }
}

impl fmt::Display for ColumnProfile {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self.title.as_str() {
            "" => write!(f, "{} ({})", self.index + 1, printable(&self.example)),
            title => write!(f, "{} \"{}\"", self.index + 1, printable(title)),
        }
    }
}

fn profiles(text: &str, layout: &TableLayout) -> Vec<ColumnProfile> {
    let titles = layout.header.iter().flat_map(|header| &header.cells);
    let mut profiles: Vec<_> = (titles.enumerate())
        .map(|(index, title)| ColumnProfile {
            index,
            title: title.clone(),
            heading: Heading::of(title),
            ..ColumnProfile::default()
        })
        .collect();
    for row in rows(text, layout.separator)
        .filter(|row| is_in_body(row, layout) && is_aligned(row, layout))
    {
        profiles.extend(
            (profiles.len()..row.cells.len())
                .map(|index| ColumnProfile { index, ..ColumnProfile::default() }),
        );
        profiles.iter_mut().zip(&row.cells).for_each(|(profile, cell)| profile.count(cell));
    }
    profiles.retain(|profile| profile.filled > 0 || !profile.title.is_empty());
    profiles
}

fn describe<'a>(profiles: impl IntoIterator<Item = &'a ColumnProfile>) -> String {
    const MAX_SHOWN: usize = 30;
    let mut profiles = profiles.into_iter();
    let mut shown: Vec<_> =
        profiles.by_ref().take(MAX_SHOWN).map(ColumnProfile::to_string).collect();
    shown.extend(profiles.next().map(|_| "...".into()));
    shown.join(", ")
}

fn choose(profiles: &[ColumnProfile]) -> Result<&ColumnProfile, TableError> {
    // In `host,address` the names label the addresses; in `host,gateway` they may be the servers.
    let has_address_column =
        profiles.iter().any(|p| p.heading == Some(Heading::Address) && p.holds_addresses());
    let tests: [&dyn Fn(&ColumnProfile) -> bool; 3] = [
        &|p| p.holds_addresses() || (p.is_headed_as_its_names() && !has_address_column),
        &|p| p.full_names > 0 && p.full_names * 2 >= p.filled,
        &|p| p.is_headed_as_servers(),
    ];
    for test in tests {
        match profiles.iter().filter(|profile| test(profile)).collect::<Vec<_>>()[..] {
            [] => {}
            [only] => return Ok(only),
            ref several => return Err(TableError::Ambiguous(describe(several.iter().copied()))),
        }
    }
    Err(TableError::NoServers(describe(profiles)))
}

fn guess(chosen: &ColumnProfile, profiles: &[ColumnProfile]) -> Option<FormatGuess> {
    let may_be_ports = |p: &ColumnProfile| {
        p.index == chosen.index + 1 && p.title.is_empty() && p.ports == p.filled
    };
    match () {
        () if chosen.is_headed_as_servers() => None,
        () if profiles.iter().any(may_be_ports) => Some(FormatGuess::NoPorts(chosen.to_string())),
        () => Some(FormatGuess::Column(chosen.to_string())),
    }
}

fn find<'a>(
    column: &Column,
    profiles: &'a [ColumnProfile],
) -> Result<&'a ColumnProfile, TableError> {
    let is_meant = |profile: &&ColumnProfile| match column {
        Column::Name(name) => profile.title.to_lowercase() == *name,
        Column::Number(number) => profile.index + 1 == number.get(),
    };
    match profiles.iter().filter(is_meant).collect::<Vec<_>>()[..] {
        [] => Err(TableError::NoSuchColumn(column.clone(), describe(profiles))),
        [only] => Ok(only),
        ref several => Err(TableError::Ambiguous(describe(several.iter().copied()))),
    }
}

/// Whether a word without a dot, such as `ns1` or `retired`, is looked up.
#[derive(Clone, Copy, PartialEq, Eq)]
enum BareWords {
    AreHosts,
    AreRemarks,
}

/// A column to take servers from.
struct ServerColumn {
    index: usize,
    port_index: Option<usize>,
    bare_words: BareWords,
}

impl ServerColumn {
    fn new(chosen: &ColumnProfile, profiles: &[ColumnProfile], bare_words: BareWords) -> Self {
        let ports =
            || profiles.iter().filter(|p| p.heading == Some(Heading::Port)).map(|p| p.index);
        // In `primary,port,secondary,port` each has its own.
        let port_index = ports().find(|&index| index > chosen.index).or(ports().next_back());
        Self { index: chosen.index, port_index, bare_words }
    }

    fn read(&self, row: &Row) -> Result<Vec<Host>, SkipReason> {
        let cell = row.cell(self.index);
        let words = || cell_words(cell);
        let is_all_servers =
            || words().map(CellKind::of_word).max().is_some_and(CellKind::is_server);
        match CellKind::of_cell(cell) {
            CellKind::BareWord if words().any(|word| is_filler(word) || is_sure_heading(word)) => {
                return Err(SkipReason::Remark(cell.into()));
            }
            CellKind::BareWord if self.bare_words == BareWords::AreRemarks => {
                return Err(SkipReason::BareWord(cell.into()));
            }
            _ if words().count() != 1 && !is_all_servers() => {
                return Err(SkipReason::Remark(cell.into()));
            }
            _ => {}
        }
        let hosts = words().map(|word| Host::parse(word).map_err(SkipReason::Malformed));
        match self.port_index.map_or("", |index| row.cell(index)) {
            "" => hosts.collect(),
            port => {
                let hosts: Vec<_> = hosts.collect::<Result<_, _>>()?;
                let port = parse_port(port).ok_or_else(|| SkipReason::BadPort(port.into()))?;
                (hosts.into_iter().map(|host| host.at_port(port)).collect::<Option<_>>())
                    .ok_or_else(|| SkipReason::TwoPorts(cell.into()))
            }
        }
    }
}

/// A spreadsheet may format a whole number as `53.00`.
fn parse_port(cell: &str) -> Option<u16> {
    let (whole, fraction) = cell.split_once(['.', ',']).unwrap_or((cell, ""));
    whole.parse().ok().filter(|_| matches!(fraction, "" | "0" | "00"))
}

fn is_in_body(row: &Row, layout: &TableLayout) -> bool {
    match &layout.header {
        _ if row.is_comment(layout.separator) => false,
        Some(header) => row.line > header.line && row.cells != header.cells,
        None => row.line >= layout.top.line,
    }
}

/// Spaces do not show which cell is the empty one.
fn is_aligned(row: &Row, layout: &TableLayout) -> bool {
    layout.separator.is_mark()
        || row.clone().uncommented(layout.separator).cells.len() == layout.top.cells.len()
}

fn read_row(
    row: &Row,
    layout: &TableLayout,
    sources: &[ServerColumn],
) -> Vec<Result<Vec<Host>, SkipReason>> {
    let skip = match row.open_quote_end() {
        Some(line) => SkipReason::OpenQuote(line),
        // The mark may be part of a first cell such as `#1`.
        None if row.is_comment(layout.separator) => match row.has_server() {
            true => SkipReason::CommentedOut,
            false => return Vec::new(),
        },
        None if row.line < layout.top.line && !is_remark(row) => SkipReason::AboveHeader,
        None if !is_in_body(row, layout) => return Vec::new(),
        None if !is_aligned(row, layout) => SkipReason::Misaligned,
        None if sources.iter().all(|source| row.cell(source.index).is_empty()) => {
            SkipReason::NoServer
        }
        None => {
            let filled = sources.iter().filter(|source| !row.cell(source.index).is_empty());
            return filled.map(|source| source.read(row)).collect();
        }
    };
    vec![Err(skip)]
}
