use proptest::prelude::*;

use super::{table::BadColumn, *};
use crate::{
    input::{server::AddressOrName, spelling},
    wire::testing::seeded,
};

fn columns(texts: &[&str]) -> Vec<Column> {
    texts.iter().map(|text| text.parse().unwrap()).collect()
}

/// All that would be probed or looked up. `!3` is a skipped line 3, and `?` a guess that is told.
fn found_in(text: &str, wanted: &[&str]) -> String {
    let reading = match read(text, &columns(wanted)) {
        Ok(reading) => reading,
        Err(error) => return error.to_string(),
    };
    let mut found = Vec::from_iter(reading.guess.map(|_| "?".to_string()));
    for entry in reading.entries {
        match entry.hosts {
            Ok(hosts) => found.extend(hosts.into_iter().map(|host| match host.address {
                AddressOrName::Address(address) => spelling(address),
                AddressOrName::Name(name, 53) => name,
                AddressOrName::Name(name, port) => format!("{name}:{port}"),
            })),
            Err(_) => found.push(format!("!{}", entry.line)),
        }
    }
    found.join(" ")
}

/// `$1` stands for 192.0.2.1.
fn expand(text: &str) -> String {
    text.replace('$', "192.0.2.")
}

#[track_caller]
fn check_with(wanted: &[&str], cases: &[(&str, &str)]) {
    let wrong: Vec<_> = (cases.iter())
        .map(|(text, expected)| (text, found_in(&expand(text), wanted), expand(expected)))
        .filter(|(_, found, expected)| found != expected)
        .collect();
    assert!(wrong.is_empty(), "{wrong:#?}");
}

#[track_caller]
fn check(cases: &[(&str, &str)]) {
    check_with(&[], cases);
}

#[test]
fn a_list_takes_comments_and_skips_bad_lines_by_number() {
    let text = "# all\n192.0.2.1#5335 # first\n\n\t192.0.2.2, ::1 ; two\n192.0.2\n192.0.2.3#third";
    let listing = parse_server_file("list", text, &[]).unwrap();
    let found: Vec<_> = listing.servers.iter().map(|server| server.address.to_string()).collect();
    assert_eq!(found, ["192.0.2.1:5335", "192.0.2.2:53", "[::1]:53", "192.0.2.3:53"]);
    assert_eq!(listing.warnings.len(), 1);
    assert!(listing.warnings[0].starts_with("list, line 5: skipped"));
}

#[test]
fn a_list_that_resembles_a_table_stays_a_list() {
    check(&[
        ("$1,$2\n$3,$4", "$1 $2 $3 $4"),
        ("$1\t$2\n$3  $4", "$1 $2 $3 $4"),
        ("# primary, secondary\n$1, $2", "$1 $2"),
        ("#\tprimary\tsecondary\n$1\t$2", "$1 $2"),
        ("; address ; site\n$1,$2 ; Paris", "$1 $2"),
        ("$1;Paris\n$2;Lyon", "$1 $2"),
        ("$1 ; $2\n$3 # $4, Lyon", "$1 $3"),
        ("; servers\n; $1\n;$2", ""),
        ("ns1 ; primary\nns2 ; secondary", "ns1 ns2"),
        ("ns1 ; $1\nns2 ; $2", "ns1 ns2"),
        ("ns1 # old, $1\nns2 # name, address", "ns1 ns2"),
        ("pihole ; home\n$1 ; office", "pihole $1"),
        ("nameserver\t$1\nnameserver\t$2", "$1 $2"),
        ("nameserver\tpihole\nnameserver\trouter", "pihole router"),
        ("nameserver dns\nnameserver $1", "dns $1"),
        ("nameserver server\nnameserver $1", "server $1"),
        ("ns1\nns2.example.org\n$1", "ns1 ns2.example.org $1"),
        ("pihole\n$1", "pihole $1"),
        ("DC01\n$1", "dc01 $1"),
        ("Alpha\nBeta\n$1", "alpha beta $1"),
        ("dns\nns1", "dns ns1"),
        ("dns-primary\ndns-secondary", "dns-primary dns-secondary"),
        ("$1\nserver\n$2", "$1 server $2"),
        ("ns1,ns2\nns3,ns4", "ns1 ns2 ns3 ns4"),
        ("ns1,ns2\n$1\n$2", "ns1 ns2 $1 $2"),
        ("ns1 ns2\n$1 $2", "ns1 ns2 $1 $2"),
        ("a.test,b.test\nc.test,d.test", "a.test b.test c.test d.test"),
        ("$1,$2\n$3,pihole", "$1 $2 $3 pihole"),
        ("$1,$300\n$2,$3", "!1 $2 $3"),
        ("$1#5335,$2#5335", "$1:5335 $2:5335"),
    ]);
}

#[test]
fn what_could_be_either_is_never_read_in_silence() {
    check(&[
        ("a.test,$1\nb.test,$2", "? a.test $1 b.test $2"),
        ("$1,ns1\nns2,$2", "? $1 ns1 ns2 $2"),
        ("ns1 $1", "? ns1 $1"),
        ("$1;$2", "? $1"),
        ("ns1,$1", "? $1"),
        ("$1,5335", "? $1"),
        ("Inventory\n$1", "!1 $1"),
        ("dns\n$1", "!1 $1"),
        ("name,uplink\nns1,$1", "? $1"),
    ]);
}

#[test]
fn a_table_gives_its_column_of_servers_and_nothing_else() {
    check(&[
        ("name,address,site\nns1,$1,Paris", "$1"),
        ("sep=;\nname;address\nns1;$1", "$1"),
        ("sep=~\nname~address\nns1~$1", "$1"),
        ("| name | IP |\n|---|---|\n| ns1 | $1 |", "$1"),
        ("name, site, address\nns1, \"Paris, FR\", $1", "$1"),
        ("#,name,address\n1,ns1,$1\n# 2,ns2,$2\n# end", "$1 !3"),
        ("No.,Name,Address\n1,ns1,$1", "$1"),
        (";name;address\n;ns1;$1", "$1"),
        (";address;\n;$1;", "$1"),
        ("Servers,,\nExported 2024,,\n,,\nname,address,site\nns1,$1,Paris", "$1"),
        ("Zone,example.org\nname,address\nns1,$1", "!1 $1"),
        ("name,address\nns1,$1\nname,address\nns2,$2", "$1 $2"),
        ("name,address,site\nns1,$1\nns2,$2,Lyon,spare\nns3", "$1 $2 !4"),
        ("address,site\n$1,Paris\nTotal,1\nretired,Lyon\nAsk the desk,", "$1 !3 !4 !5"),
        ("name,address\nns1,\"$1, $2\"\nns2,$3;$4\nns3,\"$5\n$6\"", "$1 $2 $3 $4 $5 $6"),
        ("host,address\na.test,$1", "$1"),
        ("address,mask\n$1,255.255.255.0", "$1"),
        ("address,notes\n$1,$9\n$2,new\n$3,old", "$1 $2 $3"),
        ("ns1,$1,Paris", "? $1"),
        ("ns1;$1;Paris\nns2;$2;Lyon", "? $1 $2"),
        ("a.test;$1;Paris", "? $1"),
        ("DNS servers,,\nns1,$1,Paris", "? $1"),
        ("a.test,$1,Paris", "? $1"),
        ("name,address,added", ""),
        ("notes\tname\taddress\nold; slow\tns1\t$1", "$1"),
    ]);
}

#[test]
fn a_single_column_may_have_a_title_and_a_heading() {
    check(&[
        ("address\n$1\n$2", "$1 $2"),
        ("\"IP Address\"\n\"$1\"", "$1"),
        ("Servers of example.org\n\naddress\n$1\nTotal\nChecked by Ann", "$1 !5 !6"),
        ("Our office\n$1,$2 ; two\npihole", "!1 $1 $2 pihole"),
        ("```csv\naddress\n$1\n```", "$1 !4"),
        ("host\nns1\nb.test", "ns1 b.test"),
    ]);
}

#[test]
fn host_names_are_taken_from_under_their_heading() {
    check(&[
        ("site,Name Server\nParis,a.test", "a.test"),
        ("host;site\nns1;Paris\nTotal;1", "ns1 !3"),
        ("zone,server\nexample.org,a.test", "a.test"),
        ("host,address\na.test,12 High Street", "a.test"),
    ]);
}

#[test]
fn a_port_column_applies_to_its_row() {
    check(&[
        ("address,port\n$1,5335\n::1,54.0\n$2,", "$1:5335 [::1]:54 $2"),
        ("port,host\n54,a.test", "a.test:54"),
        ("address,port\n$1:54,54\n$2:54,55\n$3,many", "$1:54 !3 !4"),
        ("address,ssh port\n$1,22", "$1"),
    ]);
    check_with(&["1", "3"], &[("primary,port,secondary,port\n$1,54,$2,55", "$1:54 $2:55")]);
}

#[test]
fn columns_aligned_with_spaces_are_read_where_no_cell_is_missing() {
    check(&[
        ("name   IP address  site\nns 1   $1   New York\nns2    $2", "$1 !3"),
        ("name address site\nns1 $1 Paris", "$1"),
        ("ns1  $1  Paris", "? $1"),
        ("DNS servers\n$1 $2", "$1 $2"),
    ]);
}

#[test]
fn bad_rows_are_named_by_the_line_that_they_start_on() {
    check(&[
        ("\n\nnotes,address\n\"a\n\nb\",$1\n\n\nc,$300\nd,$2", "$1 !9 $2"),
        ("name,address\nns1,$1\n\"ns2,$2\nns3,$3", "$1 !3"),
    ]);
}

#[test]
fn rival_columns_are_named_in_an_error() {
    for (text, rivals) in [
        ("primary,secondary\n$1,$2", r#"1 "primary", 2 "secondary""#),
        ("primary;secondary\nns1;ns2", r#"1 "primary", 2 "secondary""#),
        ("primary,secondary\n$1,b.test", r#"1 "primary", 2 "secondary""#),
        ("name,address,gateway\nns1,$1,$2", r#"2 "address", 3 "gateway""#),
        ("host,gateway\na.test,$1", r#"1 "host", 2 "gateway""#),
        ("left,right\n$1,$2", r#"1 "left", 2 "right""#),
        ("ns1,$1,$2", "2 ($1), 3 ($2)"),
    ] {
        let expected = TableError::Ambiguous(expand(rivals)).to_string();
        assert_eq!(found_in(&expand(text), &[]), expected, "{text}");
    }
    assert!(found_in("name,site\nns1,Paris", &[]).ends_with(r#"among 1 "name", 2 "site""#));
}

#[test]
fn columns_are_chosen_by_name_or_number() {
    let table = "Title\nName,Primary,Secondary\nns1,$1,$2\nns2,$3,";
    check_with(&["SECONDARY"], &[(table, "$2 !4"), ("secondary\n$1", "$1")]);
    check_with(&["2", "secondary"], &[(table, "$1 $2 $3")]);
    check_with(&["name"], &[(table, "ns1 ns2")]);
    check_with(&["2"], &[("$1,$2", "$2"), ("$1;$2", "$2"), ("a.test $1", "$1")]);
    check_with(&["1"], &[("address\n$1", "$1"), ("Alpha,$1\nBeta,$2", "alpha beta")]);
    check_with(&["box"], &[("box,place\nns1,here", "ns1")]);
    let columns = r#"the columns are 1 "Name", 2 "Primary", 3 "Secondary""#;
    check_with(&["4"], &[(table, &format!("there is no column 4; {columns}"))]);
    check_with(&["ns1"], &[(table, &format!("there is no column \"ns1\"; {columns}"))]);
    assert_eq!("0".parse::<Column>(), Err(BadColumn::Zero));
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn a_saved_table_gives_exactly_its_addresses(
        separator in prop::sample::select(&b",;\t|"[..]),
        order in Just([0, 1, 2, 3]).prop_shuffle(),
        title in prop::option::of("[A-Z][a-z]{2,8}( [a-z]{2,8}){0,3}"),
        rows in prop::collection::vec(("[a-z]{1,5}[0-9](\\.test)?", 1..255u8, "([A-Za-z][A-Za-z ,;#|\t\n\"]{0,12})?"), 1..8),
    ) {
        let mut writer = csv::WriterBuilder::new().delimiter(separator).from_writer(Vec::new());
        if let Some(title) = &title {
            writer.write_record([title, "", "", ""]).unwrap();
        }
        let mut write = |cells: [&str; 4]| writer.write_record(order.map(|at| cells[at])).unwrap();
        write(["name", "address", "notes", ""]);
        let addresses: Vec<_> = rows.iter().map(|(_, last, _)| format!("192.0.2.{last}")).collect();
        for ((name, _, notes), address) in rows.iter().zip(&addresses) {
            write([name, address, notes, ""]);
        }
        let text = String::from_utf8(writer.into_inner().unwrap()).unwrap();
        prop_assert_eq!(found_in(&text, &[]), addresses.join(" "), "{}", text);
    }

    #[test]
    fn a_list_of_sure_servers_gives_them_all_whatever_its_comments(
        lines in prop::collection::vec(
            (
                prop::collection::vec("192\\.0\\.2\\.[1-9]|[a-z]{1,4}\\.test", 0..4),
                ",|, | |  |\t",
                "( [#;] (name|address|Paris|192\\.0\\.2\\.9|[,;|\t \"]){0,5})?",
            ),
            1..6,
        ),
    ) {
        let text: String =
            lines.iter().map(|(servers, joint, comment)| servers.join(joint) + comment + "\n").collect();
        let servers: Vec<_> = lines.into_iter().flat_map(|(servers, ..)| servers).collect();
        let found = found_in(&text, &[]);
        prop_assert_eq!(found.trim_start_matches(['?', ' ']), servers.join(" "), "{}", text);
    }

    #[test]
    fn any_text_gives_errors_that_are_safe_to_print(
        text in "(sep=|address|host|port|é|::1|a\\.test|53|[,;|\t \n\"#\x1b]){0,30}",
        wanted in prop::sample::subsequence(vec!["2", "host"], 0..=2),
    ) {
        prop_assert!(!found_in(&text, &wanted).contains(char::is_control));
    }
}
