//! `dnsfit generate`, for packagers: man pages, shell completions and the JSON Schemas.

use std::{fs, io, path::PathBuf, process::ExitCode};

use clap_complete::Shell;

use super::error::Error;
use crate::{doctor::CheckUp, explain::Explanation, report::Report};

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
    for (name, schema) in [
        ("report", Report::schema()),
        ("explain", Explanation::schema()),
        ("doctor", CheckUp::schema()),
    ] {
        let text = serde_json::to_string_pretty(&schema).map_err(io::Error::from)?;
        fs::write(directory.join(format!("{name}.schema.json")), text + "\n")?;
    }
    Ok(ExitCode::SUCCESS)
}
