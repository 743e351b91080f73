//! `dnsfit explain`.

use std::process::ExitCode;

use super::inquiry::{Flags, Prepared, with_spinner};
use crate::{
    cli::{console::output, error::Error},
    explain::{ResolverVerdict, explain},
    html,
    input::{QuestionError, SYSTEM_RESOLV_CONF, TypedQuestion, parse_servers},
    wire::RecordType,
};

#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  dnsfit explain www.example.org
  dnsfit explain @192.0.2.53 example.org MX --json
  dnsfit explain someone@example.org --html why.html

It asks your resolver, and the servers of each zone from the root down.
Exit status: 0 it resolves or does not exist, 1 it fails, 2 wrong usage or a local failure.")]
pub struct Arguments {
    /// The name, its type if that is not A, and perhaps @SERVER. A URL, a mail address or an IP address will do too
    #[arg(value_name = "NAME[/TYPE]", required = true)]
    question: Vec<String>,
    #[command(flatten)]
    flags: Flags,
}

pub fn run(Arguments { question, mut flags }: Arguments) -> Result<ExitCode, Error> {
    let TypedQuestion { question, form, server } = TypedQuestion::parse(&question)?;
    if question.kind.is_meta() || question.kind == RecordType::OPT {
        return Err(Error::MetaType(question.kind));
    }
    match server {
        Some(_) if !flags.resolver.is_empty() => return Err(QuestionError::Servers.into()),
        Some(server) => flags.resolver.push(parse_servers(&server)?),
        None => {}
    }
    let Prepared { inquiry, servers, is_none_listed, .. } = flags.prepare(question, form)?;
    if is_none_listed {
        output::warning(&format!(
            "{SYSTEM_RESOLV_CONF} names no server or cannot be read, so programs ask 127.0.0.1"
        ));
    }
    let explanation = with_spinner(async |progress| explain(inquiry, progress).await)?
        .ok_or(Error::NoResolver)?;
    flags.show(
        &explanation,
        |width, detail| explanation.to_text(width, detail),
        || html::of_explanation(&explanation, &servers),
        explanation.verdict == ResolverVerdict::Fails,
    )
}
