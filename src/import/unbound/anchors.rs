//! What Unbound validates with.

use std::path::Path;

use super::syntax::{Config, expand};
use crate::{
    dnssec::TrustAnchors,
    import::draft::{Draft, Outcome, changed},
    input::{RecordText, anchors_as_zone_text},
    wire::Name,
};

/// Where the anchors of one statement are.
enum Anchors {
    /// The root's real keys.
    BuiltIn,
    WithRoot,
    OtherZones,
}

fn anchors_at(config: &Config<'_>, path: &Path) -> Anchors {
    let mut anchors = TrustAnchors::default();
    let text = config.disk.read(path).ok().and_then(|text| anchors_as_zone_text(&text, 0).ok());
    match text.map(|text| anchors.add(&text)) {
        Some(Ok(())) if anchors.are_the_real_roots() => Anchors::BuiltIn,
        Some(Ok(())) if anchors.has(&Name::root()) => Anchors::WithRoot,
        // Packages make it when Unbound first starts, and only Unbound may read it.
        None if path.ends_with("root.key") => Anchors::BuiltIn,
        _ => Anchors::OtherZones,
    }
}

pub fn convert(config: &Config<'_>, draft: &mut Draft) {
    let keys = ["auto-trust-anchor-file", "trust-anchor-file", "trusted-keys-file"];
    let named = keys.into_iter().flat_map(|key| config.claim(key)).flat_map(|statement| {
        let written = config.path(statement.value(0));
        let paths = expand(config.disk, &written).unwrap_or_else(|_| vec![written]);
        paths.into_iter().map(move |path| (statement, anchors_at(config, &path), path))
    });
    let named: Vec<_> = named.filter(|(statement, ..)| !statement.value(0).is_empty()).collect();
    let given: Vec<_> = config.claim("trust-anchor").collect();
    let validates = config.has_module("validator") && !(named.is_empty() && given.is_empty());
    let reason = if validates {
        "Unbound has trust anchors."
    } else {
        "Unbound validates only with a trust anchor and its validator module."
    };
    draft.because(reason).set("validate", validates);
    let has_built_in = named.iter().any(|(_, anchors, _)| matches!(anchors, Anchors::BuiltIn));
    let unused = || Outcome::Needless("Unbound validates nothing with this config");
    for (statement, anchors, path) in &named {
        draft.take(statement, |draft| {
            Some(match anchors {
                _ if !validates => unused(),
                Anchors::BuiltIn => Outcome::Needless(
                    "dnsfit has the root's keys built in, and follows their rollovers",
                ),
                _ if has_built_in => draft.add_path("add-trust-anchor", path),
                _ => draft.add_path("trust-anchor", path),
            })
        });
    }
    let is_for_the_root =
        |text: &str| text.parse::<RecordText>().is_ok_and(|record| record.0.owner.is_root());
    let has_root =
        !named.is_empty() || given.iter().any(|statement| is_for_the_root(statement.value(0)));
    for statement in given {
        draft.take(statement, |draft| {
            if !validates {
                return Some(unused());
            }
            statement.value(0).parse::<RecordText>().ok()?;
            let outcome = draft.add("trust-anchor-record", statement.value(0));
            Some(if has_root {
                outcome
            } else {
                changed("dnsfit validates all other zones too, from the root's keys")
            })
        });
    }
    for statement in config.claim("domain-insecure") {
        draft.take(statement, |draft| match validates {
            true => draft.add_zone("negative-trust-anchor", &statement.value(0).parse().ok()?),
            false => Some(unused()),
        });
    }
    for statement in config.claim("aggressive-nsec") {
        draft.take(statement, |draft| {
            Some(if validates {
                draft.set("aggressive-nsec", statement.value(0) == "yes")
            } else {
                unused()
            })
        });
    }
}
