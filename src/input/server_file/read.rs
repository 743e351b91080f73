//! A file of servers, be it a list or a table. Only here are its host names looked up.

use std::path::Path;

use super::{
    entry::{ParsedFile, SkipReason},
    list,
    table::{self, Column, TableError},
};
use crate::input::{
    FileError, printable_path,
    server::{ServerList, look_up},
    text::{self, FileLimit},
};

#[derive(Debug, thiserror::Error)]
pub enum ServerFileError {
    #[error(transparent)]
    Unreadable(FileError),
    #[error("{origin}: {cause}")]
    Table { origin: String, cause: TableError },
}

/// `-` is standard input.
pub fn read_server_file(path: &Path, columns: &[Column]) -> Result<ServerList, ServerFileError> {
    let (origin, text) = match path.to_str() {
        Some("-") => {
            let origin = "standard input";
            (origin.into(), text::read(std::io::stdin().lock(), origin, FileLimit::SERVER_LIST))
        }
        _ => (printable_path(path), text::read_file(path, FileLimit::SERVER_LIST)),
    };
    parse_server_file(&origin, &text.map_err(ServerFileError::Unreadable)?, columns)
}

pub fn parse_server_file(
    origin: &str,
    text: &str,
    columns: &[Column],
) -> Result<ServerList, ServerFileError> {
    let reading = read(text, columns)
        .map_err(|cause| ServerFileError::Table { origin: origin.into(), cause })?;
    let mut listing = ServerList::default();
    for entry in reading.entries {
        let servers = entry.hosts.and_then(|hosts| look_up(hosts).map_err(SkipReason::Malformed));
        listing.add_line(origin, entry.line, servers);
    }
    listing.warnings.splice(..0, reading.guess.map(|guess| format!("{origin}: {guess}")));
    Ok(listing)
}

fn read<'a>(text: &'a str, columns: &[Column]) -> Result<ParsedFile<'a>, TableError> {
    Ok(table::read(text, columns)?.unwrap_or_else(|| list::read(text)))
}

#[cfg(test)]
mod tests;
