//! The rules on names in a response policy zone (draft-vixie-dnsop-dns-rpz).

use super::rule::{Action, BlockRule, Scope, Unusable};
use crate::{
    input::records::{record_data, split_record},
    wire::{Name, RecordType},
};

const DEFAULT_TTL: u32 = 300;
/// The last labels of rules on addresses and on name servers.
const OTHER_TRIGGERS: [&str; 4] = ["rpz-ip", "rpz-nsip", "rpz-nsdname", "rpz-client-ip"];

/// What the earlier lines of a zone file have set. Names are in lower case, with their last dot.
#[derive(Default)]
pub struct PolicyZone {
    apex: Option<String>,
    origin: Option<String>,
    ttl: Option<u32>,
    owner: String,
    /// Within a record that goes on over several lines.
    is_open: bool,
    /// The line before, if it has denied one name.
    last_denial: (String, Option<Name>),
}

fn absolute(name: &str) -> String {
    format!("{}.", name.trim_end_matches('.').to_ascii_lowercase())
}

impl PolicyZone {
    /// A line that begins with a name begins a record, so that a lost parenthesis loses no rules.
    pub fn continues_record(&mut self, line: &str) -> bool {
        let mut fields = line.split(';').take(1);
        let is_number =
            |word: &str| word.starts_with(|c: char| c.is_ascii_digit()) && !word.contains('.');
        let continues = self.is_open
            && line.split(char::is_whitespace).next().is_none_or(|first| {
                first.is_empty() || first.starts_with([')', ';']) || is_number(first)
            });
        self.is_open = continues && !fields.any(|fields| fields.contains(')'));
        continues
    }

    /// Half of a usual list repeats the line before for the names below, and need not be parsed again.
    pub fn wildcard_of_last(&mut self, line: &str) -> Option<BlockRule> {
        let (last, name) = &mut self.last_denial;
        let name = name.take().filter(|_| line.strip_prefix("*.") == Some(last))?;
        self.owner.insert_str(0, "*.");
        Some(BlockRule { name, scope: Scope::Below, action: Action::NameError })
    }

    pub fn directive(&mut self, line: &str) -> Result<(), Unusable> {
        let mut words =
            line.split(|c: char| c == ';' || c.is_whitespace()).filter(|word| !word.is_empty());
        match (words.next().map(str::to_ascii_uppercase).as_deref(), words.next()) {
            (Some("$ORIGIN"), Some(name)) => {
                self.origin = Some(self.completed(name).unwrap_or_else(|| absolute(name)));
                // Below the root, the SOA names the zone.
                self.apex = self.apex.take().or(self.origin.clone().filter(|origin| origin != "."));
            }
            (Some("$TTL"), Some(ttl)) => {
                self.ttl = split_record(&format!("{ttl} A")).map_err(|_| Unusable)?.0
            }
            _ => return Err(Unusable),
        }
        Ok(())
    }

    /// `None` for a relative name while there is no origin.
    fn completed(&self, name: &str) -> Option<String> {
        match self.origin.as_deref() {
            _ if name.ends_with('.') => Some(name.to_ascii_lowercase()),
            Some(origin) if name == "@" => Some(origin.into()),
            Some(".") => Some(absolute(name)),
            origin => Some(absolute(name) + origin?),
        }
    }

    /// The last owner, without the zone's own name. Empty at the apex.
    fn trigger(&self) -> Result<String, Unusable> {
        match (self.completed(&self.owner), &self.apex) {
            (Some(whole), Some(apex)) => match whole.strip_suffix(apex.as_str()) {
                Some(rest) if rest.is_empty() || rest.ends_with('.') => {
                    Ok(rest.trim_end_matches('.').into())
                }
                _ => Err(Unusable),
            },
            (Some(whole), None) => Ok(whole.trim_end_matches('.').into()),
            (None, _) => Ok(self.owner.trim_start_matches('@').to_ascii_lowercase()),
        }
    }

    /// `None` if the line is no record, and an inner `None` if it is one of the zone's own.
    pub fn record(&mut self, line: &str) -> Option<Result<Option<BlockRule>, Unusable>> {
        let inherits = line.starts_with(char::is_whitespace) && !self.owner.is_empty();
        let (ttl, kind, data) = match inherits.then(|| split_record(line)) {
            Some(Ok(fields)) => fields,
            _ => {
                let (owner, rest) = line.trim_start().split_once(char::is_whitespace)?;
                let fields = split_record(rest).ok().filter(|(_, _, data)| !data.is_empty())?;
                owner.clone_into(&mut self.owner);
                fields
            }
        };
        let fields = data.split(';').next().unwrap_or_default();
        self.is_open = kind != RecordType::TXT && fields.rfind('(') > fields.rfind(')');
        if kind == RecordType::SOA {
            self.apex = self.completed(&self.owner).filter(|apex| apex != ".");
            return Some(Ok(None));
        }
        let rule = self.rule(ttl, kind, data);
        if let Ok(Some(BlockRule { name, scope: Scope::Name, action: Action::NameError })) = &rule
            && line.starts_with(&self.owner)
            && self.owner != "@"
        {
            line.clone_into(&mut self.last_denial.0);
            self.last_denial.1 = Some(name.clone());
        }
        Some(rule)
    }

    fn rule(
        &self,
        ttl: Option<u32>,
        kind: RecordType,
        data: &str,
    ) -> Result<Option<BlockRule>, Unusable> {
        use RecordType as Type;
        let trigger = self.trigger()?;
        if trigger.is_empty() || [Type::RRSIG, Type::NSEC, Type::NSEC3].contains(&kind) {
            return Ok(None);
        }
        let is_other =
            trigger.rsplit('.').next().is_some_and(|last| OTHER_TRIGGERS.contains(&last));
        if is_other || [Type::NS, Type::DNAME, Type::DS, Type::DNSKEY].contains(&kind) {
            return Err(Unusable);
        }
        let target = data.split([';', ' ', '\t']).next().unwrap_or_default().to_ascii_lowercase();
        let action = match target.strip_suffix('.').unwrap_or(&target) {
            _ if kind != Type::CNAME => None,
            "" if target == "." => Some(Action::NameError),
            "*" => Some(Action::NoData),
            "rpz-drop" => Some(Action::Drop),
            // An alias to the name itself is the older spelling.
            name if name == "rpz-passthru" || name == trigger => Some(Action::Passthru),
            name if name.starts_with("rpz-") && !name.contains('.') => return Err(Unusable),
            _ => None,
        };
        let ttl = ttl.or(self.ttl).unwrap_or(DEFAULT_TTL);
        let action = match action {
            Some(action) => action,
            None => Action::LocalData(kind, ttl, record_data(kind, data).map_err(|_| Unusable)?),
        };
        match trigger.strip_prefix("*.") {
            Some(parent) => BlockRule::new(parent, Scope::Below, action).map(Some),
            None => BlockRule::new(&trigger, Scope::Name, action).map(Some),
        }
    }
}
