//! `dnsfit import`.

use std::{
    fs,
    path::{Path, PathBuf},
    process::ExitCode,
};

use super::{console::output, error::Error};
use crate::{
    import::{Disk, Imported, Outcome, ReadError, import},
    input::{FileLimit, printable, printable_path, read_file},
    resolver::{ConfigFile, Settings},
};

#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  dnsfit import /etc/unbound/unbound.conf > dnsfit.toml
  dnsfit import /etc/dnsmasq.conf > dnsfit.toml

Each line that is not carried over is named on stderr.
Exit status: 0 the result answers as the original does, 1 answers or access differ, 2 it cannot be read.")]
pub struct Arguments {
    /// An unbound.conf or a dnsmasq.conf. Its includes are read too
    file: PathBuf,
}

/// The real files. Only the one that is named may be a pipe, since opening another could hang.
struct RealDisk<'a>(&'a Path);

impl Disk for RealDisk<'_> {
    fn read(&self, path: &Path) -> Result<String, ReadError> {
        // Programs that start dnsmasq name this in order to have no config.
        if path == Path::new("/dev/null") {
            return Ok(String::new());
        }
        if path != self.0 && path.exists() && !path.is_file() {
            return Err(format!("{} is not a regular file", printable_path(path)).into());
        }
        Ok(read_file(path, FileLimit::IMPORT)?)
    }

    fn matching(&self, pattern: &Path) -> Result<Vec<PathBuf>, ReadError> {
        let options =
            glob::MatchOptions { require_literal_leading_dot: true, ..glob::MatchOptions::new() };
        // The C library knows no `**`, which would search a whole tree.
        let paths = glob::glob_with(&pattern.to_string_lossy().replace("**", "*"), options)?;
        let paths =
            paths.collect::<Result<Vec<_>, _>>().map_err(|error| printable(&error.to_string()))?;
        Ok(paths.into_iter().filter(|path| path.is_file()).collect())
    }

    fn entries(&self, directory: &Path) -> Option<Vec<PathBuf>> {
        let paths = fs::read_dir(directory).ok()?.flatten().map(|entry| entry.path());
        let mut paths: Vec<_> = paths.filter(|path| path.is_file()).collect();
        paths.sort();
        Some(paths)
    }
}

/// Returns whether the result would start.
fn check(config: &str) -> bool {
    if !FileLimit::SETTINGS.admits(config.len() as u64) {
        output::error(
            "the result is over the 1 MiB that a config may have; move its blocked names to a file for `block`, and its addresses to one for `hosts`",
        );
        return false;
    }
    match ConfigFile::parse("the result", config).and_then(Settings::new) {
        Ok(settings) => {
            settings.remarks.objections.iter().for_each(|objection| output::warning(objection));
            settings.remarks.objections.is_empty()
        }
        Err(error) => {
            output::warning(&format!("dnsfit would not start with the result: {error}"));
            false
        }
    }
}

pub fn run(arguments: &Arguments) -> Result<ExitCode, Error> {
    let path = std::path::absolute(&arguments.file)?;
    let Imported { config, reports } = import(&path, &RealDisk(&path))?;
    output::text(&config)?;
    let mut differences = 0;
    for (subject, outcome) in &reports {
        match outcome {
            Outcome::Changed(how) => {
                differences += 1;
                output::warning(&format!("{subject}\n  {}", printable(how)));
            }
            Outcome::Noted(what) => output::note(&format!("{subject}\n  {}", printable(what))),
            Outcome::Carried | Outcome::Needless(_) => {}
        }
    }
    let starts = check(&config);
    Ok(u8::from(differences > 0 || !starts).into())
}
