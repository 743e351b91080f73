//! `dnsfit generate`, for packagers: man pages, shell completions and the report's schema.

use std::{fs, io, path::PathBuf, process::ExitCode};

use clap_complete::Shell;

use super::error::Error;
use crate::report::Report;

/// Write man pages, shell completions and the report's JSON Schema
#[derive(clap::Args)]
pub struct Arguments {
    directory: PathBuf,
}

pub fn run(
    Arguments { directory }: &Arguments,
    mut command: clap::Command,
) -> Result<ExitCode, Error> {
    fs::create_dir_all(directory)?;
    clap_mangen::generate_to(command.clone(), directory)?;
    for shell in [Shell::Bash, Shell::Fish, Shell::Zsh] {
        clap_complete::generate_to(shell, &mut command, "dnsfit", directory)?;
    }
    let schema = serde_json::to_string_pretty(&Report::schema()).map_err(io::Error::from)?;
    fs::write(directory.join("report.schema.json"), schema + "\n")?;
    Ok(ExitCode::SUCCESS)
}
