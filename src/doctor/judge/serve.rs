//! Chooses the arguments of `dnsfit serve` that work best on this network.

use super::{
    checks::Checks,
    root::Reach,
    standing::{Signatures, Standing},
    steadiness::SporadicFailures,
};
use crate::{
    doctor::types::Part,
    explain::{
        ProblemCode,
        evidence::{Evidence, Way},
        judge::Clock,
    },
    input::{Scheme, Server, spelling},
    path::{Family, Reach as TransportReach},
    report::{Code, ServerReport},
    wire::Name,
};

/// Domains that routers hand out, and that the public DNS denies or leaves empty.
const PRIVATE_DOMAINS: [&str; 11] = [
    "lan",
    "home",
    "local",
    "localdomain",
    "internal",
    "intranet",
    "corp",
    "private",
    "home.arpa",
    "fritz.box",
    "speedport.ip",
];
/// With these, some answers cannot be had from a server by any transport.
const LOSES_ANSWERS: [Code; 5] = [
    Code::TcpTruncated,
    Code::TcpAnswerLost,
    Code::PartialAnswer,
    Code::FaultBehindServer,
    Code::WrongSource,
];

/// All that is known of the ways to an answer.
pub struct Ways<'a> {
    pub evidence: &'a Evidence,
    pub clock: &'a Clock,
    pub servers: &'a [Server],
    /// One for each server.
    pub standings: &'a [Standing<'a>],
    /// Likewise, by what they have said over TCP alone.
    pub over_tcp: &'a [Standing<'a>],
    pub reports: &'a [ServerReport],
    pub root: &'a Reach<'a>,
    pub interceptor: Option<&'a Standing<'a>>,
}

/// What one way offers. The earlier fields weigh more.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Merit {
    is_reliable: bool,
    pub validates: bool,
    is_truthful: bool,
    carries_large_answers: bool,
    /// The network's own server knows its local names, and has a warm cache.
    is_forwarding: bool,
    /// It would only pass the query on.
    bypasses_the_stub: bool,
}

/// A command that works.
pub struct Offer {
    pub merit: Merit,
    pub arguments: Vec<String>,
}

impl Ways<'_> {
    fn report_on(&self, server: &Server) -> Option<&ServerReport> {
        self.reports.iter().find(|report| report.is_about(server.address))
    }

    /// `serve` can start with a clock that is slow, but a fast one makes every signature seem expired.
    fn can_validate(&self, signatures: Signatures) -> bool {
        signatures == Signatures::Valid && self.clock.unix_time >= self.evidence.unix_time
    }

    /// While this host's clock is wrong, a server with a clock of its own validates better.
    fn relies_on(&self, standing: &Standing<'_>) -> bool {
        self.clock.problem.is_some() && standing.validates()
    }

    fn nat64_prefix(&self) -> Option<&String> {
        self.reports.iter().find_map(|report| report.dns64_prefixes.as_ref()?.first())
    }

    /// Its standing by TCP, if only that is sound.
    fn sound_by_tcp(&self, server: &Server) -> Option<&Standing<'_>> {
        let mut both = self.standings.iter().zip(self.over_tcp);
        let (usual, over_tcp) = both.find(|(usual, _)| usual.server() == server.address)?;
        (usual.changes_answers() && over_tcp.is_sound()).then_some(over_tcp)
    }

    fn upstream(&self, server: &Server) -> String {
        let lacks_udp = self.sound_by_tcp(server).is_some()
            || self.report_on(server).is_some_and(|report| {
                report.udp != TransportReach::Works && report.tcp == TransportReach::Works
            });
        match &server.scheme {
            Scheme::Encrypted(encryption)
                if encryption.http_path.is_some()
                    || encryption.name == server.address.ip().to_string() =>
            {
                encryption.url(server.address.port())
            }
            Scheme::Encrypted(encryption) => {
                format!("tls://{}#{}", server.address, encryption.name)
            }
            Scheme::Udp if !lacks_udp => spelling(server.address),
            Scheme::Udp | Scheme::Tcp => format!("tcp://{}", server.address),
        }
    }

    fn forwarders(&self) -> Vec<(Merit, &Server)> {
        let all = self.servers.iter().zip(self.standings);
        let at_best =
            all.map(|(server, usual)| (server, self.sound_by_tcp(server).unwrap_or(usual)));
        let working = at_best.filter(|(_, standing)| standing.is_of_use());
        let merit = |server: &Server, standing: &Standing<'_>| Merit {
            validates: self.can_validate(standing.signatures) || self.relies_on(standing),
            is_truthful: !standing.rewrites_denials(),
            is_reliable: standing.dropped_for_ipv6().is_none()
                && SporadicFailures::of(standing, self.report_on(server))
                    .is_none_or(|some| some.failed == 1),
            carries_large_answers: self.report_on(server).is_some_and(|report| {
                let lacks_tcp = |code| [Code::TcpBlocked, Code::TcpRefused].contains(&code);
                let is_avoided =
                    |code| code == Code::PartialAnswer && self.sound_by_tcp(server).is_some();
                let mut codes =
                    report.faults().map(|fault| fault.code).filter(|&code| !is_avoided(code));
                !codes.any(|code| LOSES_ANSWERS.contains(&code) || lacks_tcp(code))
            }),
            is_forwarding: true,
            bypasses_the_stub: self.evidence.host.stub != Some(server.address),
        };
        working.map(|(server, standing)| (merit(server, standing), server)).collect()
    }

    /// Behind an interceptor, `--recursive` asks that.
    fn recursion(&self) -> Option<Merit> {
        let (signatures, is_truthful) = match self.interceptor {
            Some(interceptor) if interceptor.is_of_use() => {
                (interceptor.signatures, !interceptor.rewrites_denials())
            }
            // Many name servers have only IPv4, which such a network reaches through its own DNS64.
            None if self.nat64_prefix().is_some() && self.evidence.way(Family::V4) != Way::Open => {
                return None;
            }
            None if self.root.answers() => (self.root.signatures, true),
            _ => return None,
        };
        Some(Merit {
            validates: self.can_validate(signatures),
            is_truthful,
            is_reliable: true,
            carries_large_answers: self.root.by_tcp,
            is_forwarding: false,
            bypasses_the_stub: true,
        })
    }
}

fn is_private(domain: &Name) -> bool {
    PRIVATE_DOMAINS.iter().any(|private| domain.is_within(&Name::literal(private)))
}

impl Offer {
    pub fn note_limits(&self, evidence: &Evidence, checks: &mut Checks) {
        if !self.merit.is_forwarding {
            let message = "The command below needs all name servers, and only the root was tried.";
            checks.note(Part::Root, ProblemCode::NotChecked, None, message);
        }
        self.note_search_domain(evidence, checks);
    }

    /// Whether a company keeps names of its own in a public domain cannot be seen from here.
    fn note_search_domain(&self, evidence: &Evidence, checks: &mut Checks) {
        let Some(domain) = evidence.host.options.search.iter().find(|domain| !is_private(domain))
        else {
            return;
        };
        let forward = evidence.host.resolvers.first().filter(|_| !self.merit.is_forwarding);
        let forward = forward
            .map_or(String::new(), |&server| format!("--forward {domain}={} ", spelling(server)));
        if !self.merit.is_forwarding || self.arguments.iter().any(|word| word == "--validate") {
            let message = format!(
                "If {domain} has private names, add {forward}--negative-trust-anchor {domain} to the command below."
            );
            checks.note(Part::Host, ProblemCode::SearchDomain, None, message);
        }
    }
}

pub fn best(ways: &Ways<'_>) -> Option<Offer> {
    let forwarders = ways.forwarders();
    let merit = forwarders.iter().map(|(merit, _)| *merit).chain(ways.recursion()).max()?;
    let (mut arguments, mut validates) = (Vec::<String>::new(), merit.validates);
    if merit.is_forwarding {
        let alike = forwarders.iter().filter(|(other, _)| *other == merit);
        arguments
            .extend(alike.flat_map(|(_, server)| ["--upstream".into(), ways.upstream(server)]));
        let mut chosen = ways.standings.iter().filter(|standing| {
            forwarders
                .iter()
                .any(|(other, server)| (*other, server.address) == (merit, standing.server()))
        });
        validates &= !chosen.all(|standing| ways.relies_on(standing));
        arguments.push(if validates { "--validate" } else { "--no-validate" }.into());
    } else {
        arguments.push("--recursive".into());
        arguments.extend((!merit.validates).then(|| "--no-validate".into()));
    }
    // A validator asks with CD, and so gets none of the upstream's synthetic records.
    let is_changed = validates || !merit.is_forwarding;
    arguments.extend(
        ways.nat64_prefix()
            .filter(|_| is_changed)
            .into_iter()
            .flat_map(|prefix| ["--dns64".into(), prefix.clone()]),
    );
    // The root denies the network's own names, and so does a validator that is not told of them.
    let local = forwarders
        .iter()
        .min_by_key(|(own, _)| !own.bypasses_the_stub)
        .map(|(_, server)| *server)
        .filter(|_| is_changed);
    let private = ways.evidence.host.options.search.iter().filter(|domain| is_private(domain));
    let forwarded: Vec<_> = private.filter_map(|domain| Some((domain, local?))).collect();
    for &(domain, server) in &forwarded {
        arguments.extend(["--forward".into(), format!("{domain}={}", ways.upstream(server))]);
        // Its parent is signed, and does not deny it.
        let is_public = validates && domain.is_within(&Name::literal("box"));
        arguments.extend(
            is_public
                .then(|| ["--negative-trust-anchor".into(), domain.to_string()])
                .into_iter()
                .flatten(),
        );
    }
    let is_useless = |family| {
        let is_needed =
            forwarded.iter().any(|(_, server)| Family::of(server.address.ip()) == family);
        !merit.is_forwarding
            && ways.root.by_udp
            && ways.evidence.way(family) == Way::Silent
            && !is_needed
    };
    arguments.extend(
        [(Family::V6, "-4"), (Family::V4, "-6")]
            .into_iter()
            .filter(|(family, _)| is_useless(*family))
            .map(|(_, flag)| flag.into()),
    );
    Some(Offer { merit, arguments })
}
