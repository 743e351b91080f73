//! The sandbox's own files.

use std::{fs, path::Path};

/// On a file system in memory that only the sandbox sees.
pub const WORK: &str = "/run/testnet";

/// Writes a file in the sandbox, and returns its path.
pub fn write(name: &str, content: &str) -> String {
    let path = format!("{WORK}/{name}");
    fs::create_dir_all(Path::new(&path).parent().unwrap()).unwrap();
    fs::write(&path, content).unwrap();
    path
}
