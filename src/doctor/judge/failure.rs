//! Why a name server does not resolve, and what that means for this host.

use super::{checks::Checks, standing::Standing};
use crate::{
    doctor::types::Part,
    explain::{Fixer, Problem, ProblemCode, evidence::Ending, judge::ResolverJudge},
    report::Severity,
};

impl Standing<'_> {
    fn why_it_fails(&self, all: &[Self]) -> Problem {
        let (name, judge) =
            (self.soa.name(), ResolverJudge::new(self.evidence, &self.soa, self.clock));
        let failed =
            if self.new_name.response.is_some() { &self.web_site() } else { &self.new_name };
        let said = failed.outcome();
        let is_stubs_own = self.soa.is_stub()
            && all.iter().any(|other| other.is_behind_the_stub() && other.resolves());
        let known = match self.soa.response {
            _ if self.denies_all() => Some(failed.problem(
                ProblemCode::DeniesAllNames,
                format!("{name} gives nothing for any name, not even the root's own records."),
                "Give it a server to forward to, and look for a rule that blocks every name. Meanwhile use another resolver.",
            )),
            Some(_) => None,
            None => judge
                .behind_the_stub()
                .filter(|_| is_stubs_own)
                .or_else(|| judge.not_served())
                .or_else(|| judge.own_fault()),
        };
        known.unwrap_or_else(|| {
            let problem = match self.evidence.reaches_the_root() {
                true => failed.problem(
                    ProblemCode::FaultBehindServer,
                    format!("{name} cannot look up new names ({said}), though the root answers this host."),
                    "Check its way out on port 53, and any server that it forwards to. Meanwhile use another resolver.",
                ),
                false => Problem::new(
                    ProblemCode::FaultBehindServer,
                    Fixer::Unknown,
                    format!("{name} cannot look up new names ({said}), and the root does not answer this host either."),
                    "Check that your router is connected to the Internet. If it is, tell whoever runs that server.",
                ),
            };
            problem.at(self.server().ip()).citing(failed.exchanges.iter().copied())
        })
    }

    /// It is at `index` among `all`.
    pub fn check_failure(&self, all: &[Self], index: usize, checks: &mut Checks) {
        let (name, address) = (self.soa.name(), Some(self.server().ip()));
        let is_alike = |other: &&Self| other.is_behind_the_stub() == self.is_behind_the_stub();
        let mut behind = all.iter().filter(|other| other.is_behind_the_stub()).peekable();
        let cause = match () {
            () if self.soa.is_local()
                && self.clock.problem.is_some()
                && self.rejects_the_root() =>
            {
                Some("this host's clock is wrong")
            }
            () if self.soa.is_stub()
                && self.soa.is_alive()
                && behind.peek().is_some()
                && !behind.any(Self::resolves) =>
            {
                Some("its own servers do")
            }
            () => None,
        };
        if let Some(cause) = cause {
            return checks.note(
                Part::NameServer,
                ProblemCode::FollowsFromAnother,
                address,
                format!("{name} fails, since {cause}."),
            );
        }
        let mut problem = self.why_it_fails(all);
        if problem.code == ProblemCode::ResolverRefuses && !self.evidence.reaches_the_root() {
            problem.fix += " A router also refuses while it is not connected to the Internet.";
        }
        // systemd-resolved stays with a server that works, whereas programs always begin at the first.
        let is_spare = match self.is_behind_the_stub() {
            true => all.iter().any(Self::resolves),
            false => !self.evidence.host.options.rotates && all[..index].iter().any(Self::resolves),
        };
        let is_silent = self
            .soa
            .exchanges
            .first()
            .is_some_and(|first| matches!(first.ending, Ending::Silence | Ending::Open));
        if is_spare {
            problem.message += " Another works, so lookups fail only when that one does too.";
        } else if all.iter().filter(is_alike).any(Self::resolves) && !self.soa.is_alive() {
            if is_silent {
                problem.message += &format!(
                    " A lookup that begins there waits {} s.",
                    self.evidence.host.options.timeout.as_secs()
                );
            }
            problem.fix = format!(
                "Remove {name} from /etc/resolv.conf, or from the network settings that write that file."
            );
        }
        checks.find(
            if is_spare { Severity::Warning } else { Severity::Fault },
            Part::NameServer,
            problem,
        );
    }
}
