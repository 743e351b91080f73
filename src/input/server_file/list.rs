//! Reads a plain list, in which every word is a server. A table of one column is a list too.

use super::{
    clues::{CellKind, Heading, is_capitalised, is_filler, is_prose, is_sure_heading},
    entry::{FileEntry, FormatGuess, ParsedFile, SkipReason},
};
use crate::input::server::{parse_hosts, without_comment, words};

const MAX_TITLE_LINES: usize = 20;

pub fn read(text: &str) -> ParsedFile<'_> {
    let top =
        text.lines().take_while(|line| after_keyword(without_comment(line).trim_end()).is_none());
    let top: Vec<_> =
        top.map(content).filter(|line| !is_empty(line)).take(MAX_TITLE_LINES).collect();
    let header_end = header_end(&top);
    let titles_end = header_end.unwrap_or_else(|| count_titles(&top));
    let entries = lines(text).enumerate().skip(header_end.unwrap_or(0));
    let entries = entries.map(move |(index, (number, line))| {
        // Under a title, as in any table, there may be totals and notes.
        let is_remark = || is_prose(line) || is_filler(line) || is_sure_heading(line);
        let hosts = match () {
            () if index < titles_end => Err(SkipReason::Title(line.into())),
            () if titles_end > 0 && is_remark() => Err(SkipReason::Remark(line.into())),
            () => parse_hosts(line).map_err(SkipReason::Malformed),
        };
        FileEntry { line: number, hosts }
    });
    ParsedFile { guess: guess(text, titles_end), entries: Box::new(entries) }
}

/// The part of a line that names servers.
pub fn content(line: &str) -> &str {
    let line = without_comment(line).trim_matches(|c: char| c == ',' || c.is_whitespace());
    after_keyword(line).unwrap_or(line)
}

/// The rest of a line that was copied from resolv.conf.
pub fn after_keyword(line: &str) -> Option<&str> {
    line.trim_start().strip_prefix("nameserver").filter(|rest| rest.starts_with([' ', '\t']))
}

pub fn is_all_servers(content: &str) -> bool {
    !content.is_empty() && words(content).all(|word| CellKind::of_word(word).is_server())
}

fn lines(text: &str) -> impl Iterator<Item = (usize, &str)> {
    (1..).zip(text.lines().map(content)).filter(|(_, line)| !is_empty(line))
}

/// CSV writers put `""` for the empty row of a single column.
fn is_empty(content: &str) -> bool {
    matches!(content, "" | "\"\"")
}

/// How many lines a heading such as `address` and the titles above it take.
fn header_end(top: &[&str]) -> Option<usize> {
    let is_title = |line: &str| {
        let has_spaces =
            line.contains(' ') && !words(line).any(|w| CellKind::of_word(w).is_server());
        let is_decoration = line.starts_with(['`', '=', '~']);
        is_sure_heading(line)
            || is_prose(line)
            || is_capitalised(line)
            || has_spaces
            || is_decoration
    };
    let titles = &top[..top.iter().take_while(|line| is_title(line)).count()];
    titles.iter().rposition(|line| is_sure_heading(line)).map(|index| index + 1)
}

/// One word is a title only on top of sure servers, because `Alpha` above `Beta` is a host.
fn count_titles(top: &[&str]) -> usize {
    let is_word_title = |line| is_capitalised(line) || Heading::of(line) == Some(Heading::Host);
    let prose = top.iter().take_while(|line| is_prose(line)).count();
    match top[prose..] {
        [] => 0,
        [first, second, ..] if is_word_title(first) && is_all_servers(second) => prose + 1,
        _ => prose,
    }
}

/// Finds the signs of a table with no header that is also a valid list.
fn guess(text: &str, titles_end: usize) -> Option<FormatGuess> {
    let hides_address = |line: &str| {
        let kept = without_comment(line);
        let comment = line[kept.len()..].strip_prefix(';').unwrap_or_default();
        let first = comment.split([';', ' ', '\t']).next().unwrap_or_default();
        kept.ends_with(|c: char| !c.is_whitespace())
            && CellKind::of_word(first) == CellKind::Address
    };
    if let Some(index) = text.lines().position(hides_address) {
        return Some(FormatGuess::AddressIsComment(index + 1));
    }
    let is_mixed = |line| {
        let is_address = |word| CellKind::of_word(word) == CellKind::Address;
        words(line).any(is_address) && !words(line).all(is_address)
    };
    let mut body = lines(text).skip(titles_end).peekable();
    (body.peek().is_some() && body.all(|(_, line)| is_mixed(line)))
        .then_some(FormatGuess::NamesAreServers)
}
