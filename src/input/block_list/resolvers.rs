//! The lines with which dnsmasq and Unbound block a domain.

use std::net::IpAddr;

use super::rule::{Action, BlockRule, Scope, Unusable};
use crate::{input::records::split_record, wire::RecordType};

/// `value` is what follows `address=`, `server=` or `local=`.
pub fn dnsmasq(
    option: &str,
    value: &str,
    emit: &mut impl FnMut(BlockRule),
) -> Result<(), Unusable> {
    let list = value.strip_prefix('/').and_then(|value| value.rsplit_once('/'));
    let (domains, target) = list.ok_or(Unusable)?;
    let action = match (option, target) {
        (_, "") | ("address", "#") => Action::NameError,
        ("address", address) if address.parse::<IpAddr>().is_ok() => Action::NameError,
        (_, "#") => Action::Passthru,
        _ => return Err(Unusable),
    };
    for domain in domains.split('/') {
        let (domain, scope) = match domain.strip_prefix("*.") {
            Some(parent) => (parent, Scope::Below),
            None => (domain.strip_prefix('.').unwrap_or(domain), Scope::NameAndBelow),
        };
        emit(BlockRule::new(domain, scope, action.clone())?);
    }
    Ok(())
}

/// `value` is what follows `local-zone:`.
pub fn unbound_zone(value: &str) -> Result<BlockRule, Unusable> {
    let mut words = value.split_whitespace().map(|word| word.trim_matches(['"', '\'']));
    let (Some(domain), Some(kind), None) = (words.next(), words.next(), words.next()) else {
        return Err(Unusable);
    };
    let action = match kind {
        "static" | "redirect" | "refuse" | "deny" | "inform_deny" | "inform_redirect"
        | "always_nxdomain" | "always_nodata" | "always_null" | "always_refuse" | "always_deny" => {
            Action::NameError
        }
        "transparent" | "always_transparent" | "typetransparent" => Action::Passthru,
        _ => return Err(Unusable),
    };
    BlockRule::new(domain, Scope::NameAndBelow, action)
}

/// `value` is what follows `local-data:`.
pub fn unbound_data(value: &str) -> Result<BlockRule, Unusable> {
    let record = value.trim_matches(['"', '\'']).split_once(char::is_whitespace);
    let (domain, rest) = record.ok_or(Unusable)?;
    match split_record(rest) {
        Ok((_, RecordType::A | RecordType::AAAA, _)) => {
            BlockRule::new(domain, Scope::NameAndBelow, Action::NameError)
        }
        _ => Err(Unusable),
    }
}
