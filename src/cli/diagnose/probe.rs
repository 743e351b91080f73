//! `dnsfit probe`.

use std::{io, path::PathBuf, pin::pin, process::ExitCode, sync::Arc, time::Duration};

use futures_util::{FutureExt, StreamExt, stream};
use tokio::signal::unix::{SignalKind, signal};

use super::{
    page::PageFile,
    targets::{Targets, authorities_for},
};
use crate::{
    cli::{console::output, error::Error},
    html,
    input::{HumanDuration, QuantityError, Server, read_key},
    net::{runtime, sys, tls::Authorities},
    path::LargeQuestion,
    probe::{
        self,
        judge::{Plan, ProbeConfig},
    },
    report::{
        Report, ServerReport, Software, TextOptions, probe_and_report, render_text, terminal_width,
    },
    wire::{Name, OptionCode, Question, RecordType},
};

const FAULT: u8 = 1;
const UNREACHABLE: u8 = 3;
/// What a shell reports for a program that Ctrl-C has ended.
const INTERRUPTED: u8 = 130;
const MAX_LARGE: usize = 16;
/// Servers whose evidence is kept for `--html`: the first so many, and as many with a fault.
const KEPT_FOR_A_PAGE: usize = 1000;

#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  dnsfit probe                                   The system's name servers
  dnsfit probe 192.0.2.53 --advice unbound       With the line to paste
  dnsfit probe 192.0.2.53 --large example.org/DNSKEY --trace
  dnsfit probe tls://192.0.2.53#dns.example.org
  dnsfit probe 192.0.2.53 --html path.html
  dnsfit probe --zone example.org --plan compliance
  dnsfit probe --servers-from servers.txt --jsonl

Exit status: 0 no fault, 1 a fault, 2 wrong usage or a local failure, 3 a server did not answer.")]
pub struct Arguments {
    #[command(flatten)]
    targets: Targets,
    /// The small question, as NAME or NAME/TYPE [default: the zone, or else the root; type SOA]
    #[arg(long, value_parser = |text: &str| Question::parse_or(text, RecordType::SOA))]
    name: Option<Question>,
    /// A question with a large answer, to test the way back; repeatable
    #[arg(long, value_name = "NAME/TYPE")]
    large: Vec<Question>,
    /// What to send: default, quick, sizes, compliance, or a file
    #[arg(long, value_name = "NAME|FILE", default_value = "default")]
    plan: String,
    /// Walk the path hop by hop, to find where fragments stop
    #[arg(long)]
    trace: bool,
    /// The longest wait for one reply, unless the server has shown that it needs more [default: 2s]
    #[arg(long, value_name = "DURATION", value_parser = parse_timeout)]
    timeout: Option<Duration>,
    /// The longest time for one server [default: 18s, or 9 times --timeout if that is more]
    #[arg(long, value_name = "DURATION", value_parser = parse_time_limit)]
    time_limit: Option<Duration>,
    /// The EDNS option that holds the filler; 12 is RFC 7830's
    #[arg(long, value_name = "N", default_value_t = OptionCode::FILLER.0)]
    padding_code: u16,
    /// Sign queries with the TSIG key in this file, as tsig-keygen writes it
    #[arg(long, value_name = "FILE")]
    key_file: Option<PathBuf>,
    /// Which key, if the file has several
    #[arg(long, value_name = "NAME", requires = "key_file")]
    key_name: Option<Name>,
    /// The certificate authorities for tls:// and https://, as PEM [default: the system's]
    #[arg(long, value_name = "FILE")]
    tls_ca: Option<PathBuf>,
    /// Servers to probe at once
    #[arg(long, value_name = "N", default_value_t = 64, value_parser = clap::value_parser!(u16).range(1..=512))]
    concurrency: u16,
    /// Show the config line that works around each fault
    #[arg(long, value_name = "SOFTWARE", value_delimiter = ',', ignore_case = true, conflicts_with_all = ["json", "jsonl"])]
    advice: Vec<Software>,
    /// Write the report as JSON
    #[arg(long)]
    json: bool,
    /// Write a line of JSON for each server, as soon as it is done
    #[arg(long, conflicts_with = "json")]
    jsonl: bool,
    #[command(flatten)]
    page: PageFile,
    /// Show every exchange
    #[arg(short, long)]
    verbose: bool,
}

fn parse_timeout(text: &str) -> Result<Duration, QuantityError> {
    text.parse::<HumanDuration>()?
        .within(*ProbeConfig::TIMEOUTS.start(), *ProbeConfig::TIMEOUTS.end())
}

fn parse_time_limit(text: &str) -> Result<Duration, QuantityError> {
    text.parse::<HumanDuration>()?.within(Duration::from_secs(1), Duration::from_secs(3600))
}

enum Format {
    Text { shows_exchanges: bool },
    Json,
    JsonLines,
}

pub fn run(arguments: Arguments) -> Result<ExitCode, Error> {
    let format = match (arguments.json, arguments.jsonl) {
        (true, _) => Format::Json,
        (_, true) => Format::JsonLines,
        _ => Format::Text { shows_exchanges: arguments.verbose },
    };
    let template = template(&arguments)?;
    arguments.page.check()?;
    let runtime = runtime()?;
    let servers = runtime.block_on(arguments.targets.gather(template.timeout))?;
    let authorities = authorities_for(&servers, arguments.tls_ca.as_deref())?;
    let concurrency = u64::from(arguments.concurrency)
        .min(sys::descriptor_limit() / probe::SOCKETS_PER_PROBE)
        .max(1);
    let report = runtime.block_on(survey(
        servers,
        &template,
        authorities.as_ref(),
        concurrency as usize,
        (&format, &arguments.page),
    ))?;

    let written = match format {
        Format::Json => output::json(&report),
        Format::JsonLines => {
            report.findings.iter().for_each(|finding| output::warning(&finding.message));
            Ok(())
        }
        Format::Text { shows_exchanges } => {
            let options = TextOptions {
                width: terminal_width(),
                shows_exchanges,
                advice: Some(&arguments.advice),
            };
            output::text(&render_text(&report, &options))
        }
    };
    let questions =
        [&template.question].into_iter().chain(template.large.iter().map(|large| &large.question));
    let asked = questions
        .filter(|question| !question.name.is_root())
        .map(|question| question.name.to_string());
    arguments.page.write(|| html::of_report(&report, asked.collect()))?;
    match written.map_err(Error::from) {
        // A script that reads one line may still want the status.
        Err(error) if !error.is_output_closed() => Err(error),
        _ => Ok(status(&report).into()),
    }
}

fn status(report: &Report) -> u8 {
    let faults = || report.servers.iter().flat_map(ServerReport::faults);
    match faults().next() {
        _ if report.interrupted => INTERRUPTED,
        _ if faults().any(|fault| fault.code() == "unreachable") => UNREACHABLE,
        Some(_) => FAULT,
        None => 0,
    }
}

/// The config that all servers share.
fn template(arguments: &Arguments) -> Result<ProbeConfig, Error> {
    if arguments.large.len() > MAX_LARGE {
        return Err(Error::TooManyLarge(MAX_LARGE));
    }
    let plan = Plan::load(&arguments.plan)?;
    if !plan.measures_path() && (arguments.trace || !arguments.large.is_empty()) {
        return Err(Error::PlanWithoutPath);
    }
    let config = ProbeConfig::new(Arc::new(plan), std::net::Ipv4Addr::UNSPECIFIED.into(), [0; 8]);
    let at_zone = arguments.targets.zone.clone().map(|zone| Question::new(zone, RecordType::SOA));
    let timeout = arguments.timeout.unwrap_or(config.timeout);
    Ok(ProbeConfig {
        question: arguments.name.clone().or(at_zone).unwrap_or(config.question),
        large: arguments
            .large
            .iter()
            .map(|question| LargeQuestion { question: question.clone(), dnssec: true })
            .collect(),
        padding_code: OptionCode(arguments.padding_code),
        key: arguments
            .key_file
            .as_ref()
            .map(|file| read_key(file, arguments.key_name.as_ref()))
            .transpose()?,
        trace: arguments.trace,
        timeout,
        time_limit: arguments.time_limit.or(Some(ProbeConfig::usual_time_limit(timeout))),
        ..config
    })
}

async fn survey(
    servers: Vec<Server>,
    template: &ProbeConfig,
    authorities: Option<&Authorities>,
    concurrency: usize,
    (format, page): (&Format, &PageFile),
) -> Result<Report, Error> {
    let mut interrupts = signal(SignalKind::interrupt())?;
    let interrupted = interrupts.recv().map(drop).shared();
    let progress = match servers.len() {
        1 => indicatif::ProgressBar::hidden(),
        count => output::progress_bar(count as u64),
    };
    let probe_one = async |(index, server): (usize, Server)| {
        probe_and_report(&server, template, authorities, interrupted.clone())
            .await
            .map(|report| (index, report))
    };
    let unstarted = stream::iter(servers.into_iter().enumerate()).take_until(interrupted.clone());
    let mut finished = pin!(unstarted.map(probe_one).buffer_unordered(concurrency));
    let (mut reports, mut kept_faulty) = (Vec::new(), 0);
    while let Some(result) = finished.next().await {
        progress.inc(1);
        let (index, Some(mut report)) = result.map_err(Error::Socket)? else { continue };
        if let Format::JsonLines = format {
            let line = serde_json::to_string(&Report::line(&report)).map_err(io::Error::from)?;
            progress.suspend(|| output::text(&(line + "\n")))?;
        }
        // The evidence is most of a report's memory, and only the picture of a few needs it.
        if progress.length() > Some(2)
            && !(page.is_wanted()
                && (reports.len() < KEPT_FOR_A_PAGE
                    || kept_faulty < KEPT_FOR_A_PAGE && report.faults().next().is_some()))
            && matches!(format, Format::JsonLines | Format::Text { shows_exchanges: false })
        {
            report.probes = Vec::new();
        }
        if !page.is_wanted() {
            report.probes.iter_mut().for_each(|exchange| exchange.dig = None);
        }
        kept_faulty += usize::from(report.faults().next().is_some());
        reports.push((index, report));
    }
    reports.sort_by_key(|(index, _)| *index);
    Ok(Report::new(
        reports.into_iter().map(|(_, report)| report).collect(),
        interrupted.peek().is_some(),
    ))
}
