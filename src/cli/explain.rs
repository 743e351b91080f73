//! `dnsfit explain`.

use std::{
    path::{Path, PathBuf},
    process::ExitCode,
    time::Duration,
};

use indicatif::ProgressBar;

use super::{
    console::output,
    error::Error,
    targets::{authorities_for, heed},
};
use crate::{
    explain::{Detail, Inquiry, ResolverVerdict, explain, read_host},
    input::{
        QuestionError, SYSTEM_RESOLV_CONF, Server, ServerList, TypedQuestion, listed_name_servers,
        parse_servers,
    },
    net::{sys, tls::TlsClient},
    report::terminal_width,
    resolver::{read_anchors, read_hints},
    wire::RecordType,
};

#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  dnsfit explain www.example.org
  dnsfit explain @192.0.2.53 example.org MX --json
  dnsfit explain someone@example.org

It asks your resolver, and the servers of each zone from the root down.
Exit status: 0 it resolves or does not exist, 1 it fails, 2 wrong usage or a local failure.")]
pub struct Arguments {
    /// The name, its type if that is not A, and perhaps @SERVER. A URL, a mail address or an IP address will do too
    #[arg(value_name = "NAME[/TYPE]", required = true)]
    question: Vec<String>,
    /// The resolver to ask [default: those in /etc/resolv.conf]
    #[arg(long, value_name = "SERVER", value_parser = parse_servers)]
    resolver: Option<ServerList>,
    /// The root's servers, as in a zone file [default: built in]
    #[arg(long, value_name = "FILE")]
    root_hints: Option<PathBuf>,
    /// DS or DNSKEY records to trust, in place of the root's built-in ones; repeatable
    #[arg(long, value_name = "FILE")]
    trust_anchor: Vec<PathBuf>,
    /// The certificate authorities for a tls:// or https:// resolver [default: the system's]
    #[arg(long, value_name = "FILE")]
    tls_ca: Option<PathBuf>,
    /// Write the explanation as JSON
    #[arg(long)]
    json: bool,
    /// Show every finding and record, and not only those that fit on a screen
    #[arg(short, long)]
    verbose: bool,
}

/// Programs ask this host itself if none is listed, as when the network has gone.
fn system_resolvers() -> Result<ServerList, Error> {
    let path = Path::new(SYSTEM_RESOLV_CONF);
    let mut listing = match path.exists() {
        true => listed_name_servers(path).map_err(Error::ResolvConf)?,
        false => ServerList::default(),
    };
    if listing.servers.is_empty() {
        listing
            .warnings
            .push(format!("{SYSTEM_RESOLV_CONF} names no server, so programs ask 127.0.0.1"));
        listing.extend(parse_servers("127.0.0.1")?);
    }
    Ok(listing)
}

pub fn run(arguments: Arguments) -> Result<ExitCode, Error> {
    let TypedQuestion { question, form, server } = TypedQuestion::parse(&arguments.question)?;
    if question.kind.is_meta() || question.kind == RecordType::OPT {
        return Err(Error::MetaType(question.kind));
    }
    let listing = match (arguments.resolver, server) {
        (Some(_), Some(_)) => return Err(QuestionError::Servers.into()),
        (Some(listing), None) => listing,
        (None, Some(server)) => parse_servers(&server)?,
        (None, None) => system_resolvers()?,
    };
    let servers = heed(listing);
    let authorities = authorities_for(&servers, arguments.tls_ca.as_deref())?;
    let client = |server: &Server| {
        Some((
            server.address,
            TlsClient::new(server.scheme.encryption()?.clone(), authorities.as_ref()?),
        ))
    };
    if servers.is_empty() {
        return Err(Error::NoResolver);
    }
    let hints = read_hints(arguments.root_hints.as_deref())?;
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
        anchors: read_anchors(&arguments.trust_anchor)?,
        unix_time: sys::unix_time(),
    };
    sys::raise_descriptor_limit();
    let spinner = ProgressBar::new_spinner();
    spinner.enable_steady_tick(Duration::from_millis(100));
    let shown = spinner.clone();
    let progress = move |doing: &str| shown.set_message(doing.chars().take(70).collect::<String>());
    let explanation = super::runtime()?.block_on(explain(inquiry, Box::new(progress)));
    spinner.finish_and_clear();
    let explanation = explanation.ok_or(Error::NoResolver)?;
    let written = if arguments.json {
        output::json(&explanation)
    } else {
        let detail = if arguments.verbose { Detail::All } else { Detail::OneScreen };
        output::text(&explanation.to_text(terminal_width(), detail))
    };
    match written.map_err(Error::from) {
        Err(error) if !error.is_output_closed() => Err(error),
        _ => Ok(u8::from(explanation.verdict == ResolverVerdict::Fails).into()),
    }
}
