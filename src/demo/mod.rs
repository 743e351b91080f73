//! The real probe and the real resolver, over a path on which the kernel really drops fragments.

mod hierarchy;
mod server;
mod size_filter;

use std::{
    future::pending,
    io,
    net::{Ipv4Addr, SocketAddr, SocketAddrV4},
    sync::Arc,
    time::{Duration, Instant},
};

use crate::{
    dnssec::{TrustAnchors, ValidationSettings},
    explain::{Detail, Host, Inquiry, explain},
    input::NameForm,
    iterate::RootHints,
    net::{listen::ListenSockets, sys},
    path::{Mode, Reason},
    probe::{
        self,
        judge::{Pace, Plan, ProbeConfig, ProbeQuery, SendMethod, size_zone},
    },
    report::{Report, ServerReport, TextOptions, render_text, table, terminal_width, wrap},
    resolver::{ConfigFile, RunningResolver, Settings},
    responder::{self, Responder},
    wire::{Edns, Flags, Message, Name, Query, Question, RecordType},
};

pub const MTU: u16 = 1500;
const SERVER: SocketAddr = SocketAddr::V4(SocketAddrV4::new(Ipv4Addr::new(127, 0, 0, 2), 53));
const FILTERED: SocketAddr = SocketAddr::V4(SocketAddrV4::new(Ipv4Addr::new(127, 0, 0, 3), 53));
const FIREWALL_LIMIT: u16 = 1100;
const ANSWER_SIZE: u16 = 2600;
const WAIT: Duration = Duration::from_secs(1);
const SETTLING_TIME: Duration = Duration::from_secs(15);

/// Call this inside a private network only. `show` is given the text as it comes.
pub async fn run(mut show: impl FnMut(&str) -> io::Result<()>) -> io::Result<()> {
    let mut server = Responder::new(rand::random());
    server.trusted.push("127.0.0.0/8".parse().map_err(io::Error::other)?);
    responder::spawn(&Arc::new(server), ListenSockets::bind(SERVER, 1).map_err(io::Error::other)?)?;
    let config = ConfigFile::parse("demo", &format!("listen = '127.0.0.1'\nupstream = '{SERVER}'"));
    let settings = config.and_then(Settings::new).map_err(io::Error::other)?;
    let resolver = RunningResolver::start(settings).map_err(io::Error::other)?;

    let introduction = format!(
        "This is a private network with an MTU of {MTU} and a few small DNS servers. Nothing leaves it."
    );
    show(&wrap("", &introduction, terminal_width()))?;
    show(&heading("1. dnsfit probe, on a clean path"))?;
    show(&probe(SERVER).await?)?;
    let clean = lookups(&resolver).await?;
    let root = hierarchy::spawn().await?;
    let clean_from_root = look_up_from_root(&recursive_resolver(4, &root)?).await?;

    size_filter::spawn(FILTERED, FIREWALL_LIMIT).await?;
    show(&heading(&format!(
        "2. dnsfit probe, of a resolver whose UDP replies over {FIREWALL_LIMIT} bytes are dropped"
    )))?;
    show(&probe(FILTERED).await?)?;

    sys::block_fragments().map_err(|error| {
        io::Error::other(format!(
            "cannot make the kernel drop fragments ({error}); in a container /proc/sys is often read-only, so run the demo on the host"
        ))
    })?;
    show(&heading("3. dnsfit probe, once the kernel drops all fragments"))?;
    show(&probe(SERVER).await?)?;
    show(&heading(&format!("4. Looking up an answer of {ANSWER_SIZE} bytes")))?;
    let blocked = lookups(&resolver).await?;

    let labels =
        ["direct, advertising 4096", "through dnsfit serve", "its mode then", "the next lookup"];
    let rows = labels
        .into_iter()
        .zip(clean)
        .zip(blocked)
        .map(|((label, clean), blocked)| [label.into(), clean, blocked]);
    show(&table(["", "clean path", "fragments dropped"], rows))?;

    show(&heading("5. dnsfit serve --recursive, from cold, for a zone with 2 kB of keys"))?;
    let recursive = recursive_resolver(5, &root)?;
    let row = [hierarchy::SOUND_NAME.into(), clean_from_root, look_up_from_root(&recursive).await?];
    show(&table(["", "clean path", "fragments dropped"], [row]))?;
    show(&heading("6. dnsfit explain, where such a zone's server has no TCP either"))?;
    show(&explanation(&recursive, root).await)?;
    show("\nNow try your own network: dnsfit doctor\n")
}

/// At 127.0.0.`host`.
fn recursive_resolver(
    host: u8,
    (hints, anchors): &(RootHints, TrustAnchors),
) -> io::Result<RunningResolver> {
    let config =
        format!("listen = '127.0.0.{host}'\nrecursive = true\nquery-local-addresses = true");
    let mut settings =
        ConfigFile::parse("demo", &config).and_then(Settings::new).map_err(io::Error::other)?;
    settings.validation = Some(ValidationSettings::new(anchors.clone()));
    settings.recursion.iter_mut().for_each(|recursion| recursion.iteration.hints = hints.clone());
    RunningResolver::start(settings).map_err(io::Error::other)
}

async fn look_up_from_root(resolver: &RunningResolver) -> io::Result<String> {
    let question = Question::new(Name::literal(hierarchy::SOUND_NAME), RecordType::A);
    let query = Query::recursive(question, Some(Edns::new(Mode::SAFE_SIZE).with_dnssec(true)));
    outcome(resolver.addresses()[0], &ProbeQuery::udp(query)).await
}

async fn explanation(
    resolver: &RunningResolver,
    (hints, anchors): (RootHints, TrustAnchors),
) -> String {
    let inquiry = Inquiry {
        question: Question::new(Name::literal(hierarchy::NAME_WITHOUT_TCP), RecordType::A),
        form: NameForm::Absolute,
        host: Host::with_resolver(resolver.addresses()[0]),
        encrypted: Default::default(),
        hints,
        anchors,
        unix_time: sys::unix_time(),
    };
    let explanation = explain(inquiry, Box::new(|_| {})).await;
    explanation.map_or(String::new(), |found| found.to_text(terminal_width(), Detail::OneScreen))
}

fn heading(text: &str) -> String {
    let bold = anstyle::Style::new().bold();
    format!("\n{bold}{text}{bold:#}\n\n")
}

async fn probe(server: SocketAddr) -> io::Result<String> {
    let config = ProbeConfig::new(Arc::new(Plan::standard()), server.ip(), rand::random());
    let probed = probe::run(server, config.clone(), Pace::Brisk, pending(), |_| {}).await?;
    let report =
        Report::new(Vec::from_iter(ServerReport::new(server, None, &config, &probed)), false);
    Ok(render_text(
        &report,
        &TextOptions { width: terminal_width(), shows_exchanges: false, advice: None },
    ))
}

async fn lookups(resolver: &RunningResolver) -> io::Result<[String; 4]> {
    let (address, before) = (resolver.addresses()[0], mode(resolver));
    // The client uses TCP, since the filter covers its own hop to the resolver too.
    let direct = look_up(SERVER, SendMethod::Udp).await?;
    let first = look_up(address, SendMethod::TCP).await?;
    let started = Instant::now();
    while mode(resolver) == before && started.elapsed() < SETTLING_TIME {
        tokio::time::sleep(Duration::from_millis(20)).await;
    }
    let learnt = mode(resolver).map_or(String::new(), |(mode, reason)| format!("{mode}: {reason}"));
    Ok([direct, first, learnt, look_up(address, SendMethod::TCP).await?])
}

fn mode(resolver: &RunningResolver) -> Option<(Mode, Reason)> {
    resolver.status().servers.first().map(|server| (server.mode, server.reason))
}

/// The answer's TTL is zero, so no lookup comes from the cache.
async fn look_up(server: SocketAddr, via: SendMethod) -> io::Result<String> {
    let name = size_zone().child(&ANSWER_SIZE.to_string()).ok_or(io::ErrorKind::InvalidInput)?;
    let shape = ProbeQuery::udp(Query::recursive(
        Question::new(name, RecordType::TXT),
        Some(Edns::new(4096)),
    ))
    .by(via);
    outcome(server, &shape).await
}

async fn outcome(server: SocketAddr, query: &ProbeQuery) -> io::Result<String> {
    let started = Instant::now();
    let reply = probe::ask(server, query, WAIT).await?;
    let millis = started.elapsed().as_secs_f64() * 1000.0;
    Ok(match reply.as_deref().map(Message::parse) {
        Some(Ok(reply)) if reply.header.flags.has(Flags::AD) => {
            format!("validated in {millis:.1} ms")
        }
        Some(Ok(reply)) if reply.records().next().is_some() => {
            format!("answered in {millis:.1} ms")
        }
        Some(Ok(reply)) => reply.rcode().to_string(),
        _ => format!("no reply in {} s", WAIT.as_secs()),
    })
}
