//! What `doctor` and `explain` share: their flags, the servers to ask, and the spinner.

use std::{
    fs::File,
    path::{Path, PathBuf},
    process::ExitCode,
    time::Duration,
};

use indicatif::ProgressBar;
use serde::Serialize;

use super::{
    page::PageFile,
    targets::{authorities_for, heed},
};
use crate::{
    cli::{console::output, error::Error},
    explain::{Detail, Inquiry, read_host, survey::Progress},
    html::Page,
    input::{NameForm, SYSTEM_RESOLV_CONF, Server, ServerList, listed_name_servers, parse_servers},
    net::{
        sys,
        tls::{Authorities, TlsClient},
    },
    report::terminal_width,
    resolver::{read_anchors, read_hints},
    wire::Question,
};

#[derive(clap::Args)]
pub struct Flags {
    /// The resolver to ask; repeatable [default: those in /etc/resolv.conf]
    #[arg(long, value_name = "SERVER", value_parser = parse_servers)]
    pub resolver: Vec<ServerList>,
    /// The root's servers, as in a zone file [default: built in]
    #[arg(long, value_name = "FILE")]
    pub root_hints: Option<PathBuf>,
    /// DS or DNSKEY records to trust, in place of the root's built-in ones; repeatable
    #[arg(long, value_name = "FILE")]
    pub trust_anchor: Vec<PathBuf>,
    /// The certificate authorities for a tls:// or https:// resolver [default: the system's]
    #[arg(long, value_name = "FILE")]
    pub tls_ca: Option<PathBuf>,
    /// Write the result as JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    page: PageFile,
    /// Show everything, and not only what fits on a screen
    #[arg(short, long)]
    verbose: bool,
}

/// An inquiry, with its servers as they were spelled.
pub struct Prepared {
    pub inquiry: Inquiry,
    pub servers: Vec<Server>,
    /// Whether resolv.conf was to name the servers, and names none that this user can read.
    pub is_none_listed: bool,
    pub authorities: Option<Authorities>,
}

fn system_resolvers() -> Result<Vec<Server>, Error> {
    let path = Path::new(SYSTEM_RESOLV_CONF);
    Ok(match File::open(path) {
        Ok(_) => heed(listed_name_servers(path).map_err(Error::ResolvConf)?),
        Err(_) => Vec::new(),
    })
}

impl Flags {
    pub fn prepare(&self, question: Question, form: NameForm) -> Result<Prepared, Error> {
        let mut servers: Vec<_> = self.resolver.iter().cloned().flat_map(heed).collect();
        if self.resolver.is_empty() {
            servers = system_resolvers()?;
        }
        // Programs ask this host itself if none is listed, as when the network has gone.
        let is_none_listed = self.resolver.is_empty() && servers.is_empty();
        if is_none_listed {
            servers = parse_servers("127.0.0.1")?.servers;
        }
        if servers.is_empty() {
            return Err(Error::NoResolver);
        }
        let authorities = authorities_for(&servers, self.tls_ca.as_deref())?;
        let client = |server: &Server| {
            Some((
                server.address,
                TlsClient::new(server.scheme.encryption()?.clone(), authorities.as_ref()?),
            ))
        };
        let hints = read_hints(self.root_hints.as_deref())?;
        let inquiry = Inquiry {
            host: read_host(
                &question.name,
                servers.iter().map(|server| server.address).collect(),
                &hints,
            ),
            question,
            form,
            encrypted: servers.iter().filter_map(client).collect(),
            hints,
            anchors: read_anchors(&self.trust_anchor)?,
            unix_time: sys::unix_time(),
        };
        self.page.check()?;
        Ok(Prepared { inquiry, servers, is_none_listed, authorities })
    }

    /// Writes the result in each form that is asked for.
    pub fn show(
        &self,
        result: &impl Serialize,
        text: impl FnOnce(usize, Detail) -> String,
        page: impl FnOnce() -> Page,
        has_fault: bool,
    ) -> Result<ExitCode, Error> {
        let written = match self.json {
            true => output::json(result),
            false => output::text(&text(
                terminal_width(),
                if self.verbose { Detail::All } else { Detail::OneScreen },
            )),
        };
        self.page.write(page)?;
        match written.map_err(Error::from) {
            Err(error) if !error.is_output_closed() => Err(error),
            _ => Ok(u8::from(has_fault).into()),
        }
    }
}

/// Shows on a terminal what `work` is doing, and leaves nothing behind.
pub fn with_spinner<T>(work: impl AsyncFnOnce(Progress) -> T) -> Result<T, Error> {
    let spinner = ProgressBar::new_spinner();
    spinner.enable_steady_tick(Duration::from_millis(100));
    let shown = spinner.clone();
    let progress = move |doing: &str| shown.set_message(doing.chars().take(70).collect::<String>());
    let result = crate::net::runtime()?.block_on(work(Box::new(progress)));
    spinner.finish_and_clear();
    Ok(result)
}
