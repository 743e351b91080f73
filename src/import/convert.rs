//! Tells whose config it is.

use std::path::{Path, PathBuf};

use super::{
    dnsmasq,
    draft::{Imported, Outcome},
    source::{Disk, ImportError, Reader, shown},
    unbound,
};

enum Program {
    Unbound,
    Dnsmasq,
}

/// By the first line that is plainly one's or the other's.
fn program_of<'a>(mut lines: impl Iterator<Item = &'a str>) -> Option<Program> {
    lines.find_map(|line| {
        let line = line.trim();
        let (key, rest) = line.split_at(line.find([':', '=', ' ', '\t']).unwrap_or(line.len()));
        match rest.trim_start().chars().next() {
            Some(':') if unbound::is_keyword(key) => Some(Program::Unbound),
            Some('=') if rest.contains(['"', '\'', '[']) && !key.ends_with("-record") => None,
            None | Some('=' | '#') if dnsmasq::is_option(key) => Some(Program::Dnsmasq),
            _ => None,
        }
    })
}

/// `path` is absolute, so that the paths in the result are.
pub fn import(path: &Path, disk: &dyn Disk) -> Result<Imported, ImportError> {
    let mut reader = Reader::new(disk);
    let text = reader.open(path)?;
    // Debian's dnsmasq.conf has nothing but comments.
    let by_comments = || {
        let is_blank =
            text.lines().all(|line| line.trim().is_empty() || line.trim().starts_with('#'));
        let name = path.file_name()?.to_string_lossy().to_lowercase();
        match () {
            () if !is_blank => None,
            () if name.contains("dnsmasq") => Some(Program::Dnsmasq),
            () if name.contains("unbound") => Some(Program::Unbound),
            () => program_of(text.lines().map(|line| line.trim().trim_start_matches('#'))),
        }
    };
    let (program, mut draft) = match program_of(text.lines()).or_else(by_comments) {
        Some(Program::Unbound) => ("Unbound", unbound::convert(path, &text, reader)?),
        Some(Program::Dnsmasq) => ("dnsmasq", dnsmasq::convert(path, &text, reader)?),
        None => return Err(ImportError::Unknown(shown(path))),
    };
    if let Some(main) = main_file(path, disk) {
        let how = format!(
            "this is only a part of the config, and the rest may have its trust anchors or its limits on access; import {}",
            shown(&main)
        );
        draft.report(shown(path), Outcome::Changed(how.into()));
    }
    Ok(draft.finish(program, path))
}

/// The file that includes this one, where Debian's packages have it.
fn main_file(path: &Path, disk: &dyn Disk) -> Option<PathBuf> {
    let folder = path.parent()?;
    let name = match folder.file_name()?.to_str()? {
        "unbound.conf.d" => "unbound.conf",
        "dnsmasq.d" => "dnsmasq.conf",
        _ => return None,
    };
    Some(folder.with_file_name(name)).filter(|main| disk.read(main).is_ok())
}
