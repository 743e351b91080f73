//! The rules of docs/architecture.md, checked against the source, and the links of the manual.

mod imports;
mod links;

use std::collections::{BTreeMap, BTreeSet};

use imports::Tree;

/// Imports point down this list only. Folders on one line do not rank among themselves.
const LAYERS: [&[&str]; 20] = [
    &["lib", "main", "fuzz"],
    &["cli", "api"],
    &["demo", "bench", "responder"],
    &["html"],
    &["doctor"],
    &["explain"],
    &["import"],
    &["resolver"],
    &["cga"],
    &["iterate"],
    &["worlds"],
    &["dnssec"],
    &["upstream"],
    &["lookup"],
    &["report"],
    &["probe"],
    &["path"],
    &["net"],
    &["input"],
    &["wire"],
];

const PURE: [&str; 14] = [
    "src/import/",
    "src/input/block_list/",
    "src/explain/evidence/",
    "src/explain/judge/",
    "src/cga/format/",
    "src/cga/gateway/checks.rs",
    "src/cga/gateway/claims.rs",
    "src/wire/",
    "src/path/",
    "src/lookup/",
    "src/probe/judge/",
    "src/upstream/policy/",
    "src/dnssec/",
    "src/iterate/",
];
/// The thin drivers within those folders, and the tests that run them.
const EXEMPT: [&str; 2] = ["src/iterate/network.rs", "src/iterate/simulation/"];
const SOCKETS_FILES_AND_CLOCKS: [&str; 10] = [
    "tokio",
    "socket2",
    "nix::",
    "libc::",
    "fs::",
    "File",
    "ToSocketAddrs",
    "Instant::now",
    "SystemTime::now",
    ".elapsed()",
];
const MOST_FILES_IN_A_FOLDER: usize = 12;

fn layer(file: &str) -> usize {
    let name = file.split(['/', '.']).nth(1).unwrap();
    let found = LAYERS.iter().position(|layer| layer.contains(&name));
    found.unwrap_or_else(|| panic!("{name} is in no layer"))
}

#[test]
fn imports_point_down_the_layers() {
    let imports = Tree::read("src").imports();
    assert!(imports.len() > 500, "the imports should be found");
    let upward: Vec<_> = imports.iter().filter(|(from, to)| layer(to) < layer(from)).collect();
    assert!(upward.is_empty(), "{upward:#?}");
}

#[test]
fn the_validator_knows_nothing_of_exchanges() {
    let mut imports = Tree::read("src").imports();
    imports.retain(|(from, to)| from.starts_with("src/dnssec/") && to.starts_with("src/upstream/"));
    assert!(imports.is_empty(), "{imports:#?}");
}

#[test]
fn no_two_files_import_each_other() {
    let imports: BTreeSet<_> =
        ["src", "testnets"].iter().flat_map(|root| Tree::read(root).imports()).collect();
    let is_mutual =
        |(from, to): &&(String, String)| from < to && imports.contains(&(to.clone(), from.clone()));
    let mutual: Vec<_> = imports.iter().filter(is_mutual).collect();
    assert!(mutual.is_empty(), "{mutual:?}");
}

#[test]
fn pure_code_reaches_no_socket_file_or_clock() {
    let tree = Tree::read("src");
    let imports = tree.imports();
    let is_pure = |file: &&String| {
        PURE.iter().any(|folder| file.starts_with(folder))
            && !EXEMPT.iter().any(|path| file.starts_with(path))
    };
    let mut reached: BTreeSet<_> = tree.files.keys().filter(is_pure).collect();
    while let Some((_, next)) =
        imports.iter().find(|(from, to)| reached.contains(from) && !reached.contains(to))
    {
        reached.insert(next);
    }
    let impurity = |file: &String| {
        let word =
            SOCKETS_FILES_AND_CLOCKS.iter().find(|word| tree.files[file].contains(**word))?;
        Some(format!("{file} has {word}"))
    };
    let impure: Vec<_> = reached.into_iter().filter_map(impurity).collect();
    assert!(impure.is_empty(), "{impure:#?}");
}

#[test]
fn no_folder_is_crowded() {
    let mut counts = BTreeMap::new();
    for file in ["src", "testnets", "tests/loopback"]
        .iter()
        .flat_map(|root| Tree::read(root).files.into_keys())
    {
        let (folder, name) = file.rsplit_once('/').unwrap();
        *counts.entry(folder.to_owned()).or_insert(0) +=
            usize::from(!["mod.rs", "main.rs"].contains(&name));
    }
    counts.retain(|_, count| *count > MOST_FILES_IN_A_FOLDER);
    assert!(counts.is_empty(), "{counts:?}");
}
