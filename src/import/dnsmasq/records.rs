//! The options that each give a record.

use std::net::IpAddr;

use super::syntax::Config;
use crate::{
    import::{
        draft::{Draft, Outcome},
        source::Statement,
    },
    wire::{Name, RecordType},
};

const NAPTR: RecordType = RecordType(35);
const CAA: RecordType = RecordType(257);

/// As a zone file has it.
fn quoted(text: &str) -> String {
    let escape = |byte: u8| match byte {
        b'"' | b'\\' => format!("\\{}", char::from(byte)),
        b' '..=b'~' => char::from(byte).into(),
        _ => format!("\\{byte:03}"),
    };
    format!("\"{}\"", text.bytes().map(escape).collect::<String>())
}

pub fn convert(config: &Config<'_>, statement: &Statement, draft: &mut Draft) -> Option<Outcome> {
    let (owner, value) = (statement.value(0), |index| statement.value(index));
    let or = |index, default| {
        Some(statement.value(index)).filter(|value| !value.is_empty()).unwrap_or(default)
    };
    let (kind, data) = match statement.key.as_str() {
        "host-record" | "cname" => return several(config, statement, draft),
        "txt-record" => {
            let strings = statement.values.get(1..).filter(|strings| !strings.is_empty());
            (
                RecordType::TXT,
                strings.map_or("\"\"".into(), |strings| {
                    strings.iter().map(|text| quoted(text)).collect::<Vec<_>>().join(" ")
                }),
            )
        }
        "mx-host" if value(1).is_empty() => return None,
        "mx-host" => (RecordType::MX, format!("{} {}", or(2, "1"), value(1))),
        "srv-host" => (
            RecordType::SRV,
            format!("{} {} {} {}", or(3, "0"), or(4, "0"), or(2, "1"), or(1, ".")),
        ),
        "ptr-record" => (RecordType::PTR, or(1, ".").into()),
        "naptr-record" => {
            let [flags, service, expression] = [3, 4, 5].map(|index| quoted(value(index)));
            (
                NAPTR,
                format!("{} {} {flags} {service} {expression} {}", value(1), value(2), or(6, ".")),
            )
        }
        "caa-record" => (CAA, format!("{} {} {}", value(1), value(2), quoted(value(3)))),
        _ => {
            let digits = value(2).replace([':', ' '], "");
            (RecordType(value(1).parse().ok()?), format!("\\# {} {digits}", digits.len() / 2))
        }
    };
    // A service without a domain is in that of the DHCP clients.
    let domain = config
        .last("domain")
        .filter(|_| kind == RecordType::SRV && owner.matches('.').count() == 1);
    let owner = domain.map_or(owner.into(), |domain| format!("{owner}.{}", domain.value(0)));
    draft.add_record(&owner, config.local_ttl(), kind, &data)
}

/// Several names, then their addresses or their target, and perhaps a TTL.
fn several(config: &Config<'_>, statement: &Statement, draft: &mut Draft) -> Option<Outcome> {
    let mut fields: Vec<_> =
        statement.values.iter().map(String::as_str).filter(|field| !field.is_empty()).collect();
    let given_ttl = fields.last()?.parse::<u32>().ok().inspect(|_| _ = fields.pop());
    let (ttl, mut outcomes) = (given_ttl.unwrap_or(config.local_ttl()), Vec::new());
    if statement.key == "cname" {
        let (target, aliases) = fields.split_last()?;
        outcomes.extend(
            aliases.iter().map(|alias| draft.add_record(alias, ttl, RecordType::CNAME, target)),
        );
    } else {
        let (addresses, names): (Vec<_>, Vec<_>) =
            fields.into_iter().partition(|field| field.parse::<IpAddr>().is_ok());
        for address in addresses.iter().filter_map(|address| address.parse::<IpAddr>().ok()) {
            outcomes.extend(names.iter().map(|name| draft.add_address(name, ttl, address)));
            // Only the first name of an address is pointed to.
            let reverse = Name::reverse(address);
            if !draft.has_records_at(&reverse) {
                outcomes.push(draft.add_record(
                    &reverse.to_string(),
                    ttl,
                    RecordType::PTR,
                    names.first()?,
                ));
            }
        }
    }
    let outcomes = outcomes.into_iter().collect::<Option<Vec<_>>>()?;
    outcomes.into_iter().max_by_key(|outcome| *outcome != Outcome::Carried)
}
