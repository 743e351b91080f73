//! Tables given to `--servers-from`.

use std::fs;

use crate::support::*;

fn probe_table(bytes: &[u8], flags: &str) -> Ran {
    let file = tempfile::NamedTempFile::new().unwrap();
    fs::write(&file, bytes).unwrap();
    run(&format!("probe --json --servers-from {}{flags}", file.path().display()))
}

fn count_servers(ran: &Ran) -> usize {
    ran.json()["servers"].as_array().unwrap().len()
}

#[test]
fn an_exported_table_gives_its_servers_and_names_its_bad_row() {
    let server = Mock::good();
    let text = format!(
        "\u{feff}Résolveurs;;;\r\n;;;\r\nname;address;port;site\r\n\
         ns1;127.0.0.1;{};\"Paris; 8e\"\r\nns2;300.0.0.1;53;Lyon\r\n",
        server.address.port()
    );
    let ran = probe_table(&text.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>(), "");
    assert_eq!((ran.status, count_servers(&ran)), (0, 1));
    assert_eq!(ran.stderr.lines().count(), 1, "{}", ran.stderr);
    assert!(ran.stderr.contains("line 5: skipped"), "{}", ran.stderr);
}

#[test]
fn two_columns_of_servers_need_a_choice() {
    let (first, second) = (Mock::good(), Mock::good());
    let table = format!("primary,secondary\n{},{}\n", first.address, second.address);
    for flags in ["", " --column tertiary"] {
        let ran = probe_table(table.as_bytes(), flags);
        assert_eq!((ran.status, ran.stdout.as_str()), (2, ""));
        assert!(ran.stderr.contains(r#"1 "primary", 2 "secondary""#), "{}", ran.stderr);
    }
    assert_eq!(count_servers(&probe_table(table.as_bytes(), " --column Secondary")), 1);
    assert!(first.seen("").is_empty() && !second.seen("").is_empty());
    assert_eq!(count_servers(&probe_table(table.as_bytes(), " --column 1 --column 2")), 2);

    let ran = run(&format!("probe {} --column 1", first.address));
    assert!(ran.status == 2 && ran.stderr.contains("--servers-from"), "{}", ran.stderr);
}
