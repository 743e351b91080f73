//! `--html FILE`.

use std::{
    fs::{self, OpenOptions},
    path::{Path, PathBuf},
    time::SystemTime,
};

use crate::{
    cli::{console::output, error::Error},
    explain::survey::{host_name, resolver_options},
    html::{Origin, Page},
    input::printable_path,
    net::sys,
};

#[derive(clap::Args)]
pub struct PageFile {
    /// Also write a page to send to whoever must fix it
    #[arg(long, value_name = "FILE")]
    html: Option<PathBuf>,
}

impl PageFile {
    pub fn is_wanted(&self) -> bool {
        self.html.is_some()
    }

    /// Finds out before the work whether the page can be written, and leaves the file as it is.
    pub fn check(&self) -> Result<(), Error> {
        if self.html.as_deref() == Some(Path::new("-")) {
            return Err(Error::PageToStdout);
        }
        let Some(path) =
            self.html.as_ref().filter(|path| !path.exists() || path.is_file() || path.is_dir())
        else {
            return Ok(());
        };
        let is_new = path.symlink_metadata().is_err();
        let opened = OpenOptions::new().append(true).create(true).open(path);
        opened
            .and_then(|_| if is_new { fs::remove_file(path) } else { Ok(()) })
            .map_err(|cause| Error::Page(path.clone(), cause))
    }

    pub fn write(&self, page: impl FnOnce() -> Page) -> Result<(), Error> {
        let Some(path) = &self.html else { return Ok(()) };
        let search = resolver_options().search;
        let origin = Origin {
            time: SystemTime::now(),
            addresses: sys::link_addresses()
                .unwrap_or_default()
                .iter()
                .map(|own| own.address.addr())
                .collect(),
            names: search.iter().map(ToString::to_string).chain([host_name()]).collect(),
        };
        fs::write(path, page().render(&origin))
            .map_err(|cause| Error::Page(path.clone(), cause))?;
        output::note(&format!(
            "wrote {}; its last section says what it holds of this host",
            printable_path(path)
        ));
        Ok(())
    }
}
