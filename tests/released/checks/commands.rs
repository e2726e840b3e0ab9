//! Every released command line still parses, and means what it did.
//!
//! This is a unit test of the binary, since only there can clap be asked about hidden aliases and conflicts.

use std::collections::BTreeSet;

use clap::{Arg, ArgAction, Command, CommandFactory, Parser};
use serde::{Deserialize, Serialize};

use crate::Arguments;
use crate::help_tests::examples;

const RECORDED: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../tests/released/commands.json");

#[derive(Default, Serialize, Deserialize)]
struct Interface {
    /// What a script may rely on. None may go.
    offers: BTreeSet<String>,
    /// What a script has to obey. None may be added to what was released.
    rules: BTreeSet<Rule>,
    /// The command lines in `--help`.
    examples: BTreeSet<String>,
}

/// The offers that a rule applies to, and what it says of them.
#[derive(PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
struct Rule(Vec<String>, String);

impl Interface {
    fn of(mut command: Command) -> Self {
        command.build();
        let mut interface = Self::default();
        interface.add_command(&command, command.get_name());
        interface
    }

    fn add_command(&mut self, command: &Command, path: &str) {
        self.offers.insert(path.to_owned());
        self.offers.extend(command.get_all_aliases().map(|alias| format!("{path}: alias {alias}")));
        let shown = examples(&command.get_after_help().map(ToString::to_string).unwrap_or_default());
        self.examples.extend(shown.iter().map(|words| shlex::try_join(words.iter().map(String::as_str)).unwrap()));

        // The binary's own flags reach every command, and are listed once.
        let is_inherited =
            |argument: &Arg| path.contains(' ') && ["log", "log_format", "help"].contains(&argument.get_id().as_str());
        for argument in command.get_arguments().filter(|argument| !is_inherited(argument)) {
            self.add_argument(command, path, argument);
        }
        if command.is_subcommand_required_set() {
            self.rules.insert(Rule(vec![path.to_owned()], "needs a subcommand".to_owned()));
        }
        for group in command.get_groups().filter(|group| group.is_required_set()) {
            self.rules.insert(Rule(vec![path.to_owned()], format!("needs one of the group {}", group.get_id())));
        }
        for inner in command.get_subcommands().filter(|inner| !inner.is_hide_set() && inner.get_name() != "help") {
            self.add_command(inner, &format!("{path} {}", inner.get_name()));
        }
    }

    fn add_argument(&mut self, command: &Command, path: &str, argument: &Arg) {
        let subject = format!("{path} {}", name(argument));
        self.offers.extend(traits(argument).iter().map(|fact| format!("{subject}: {fact}")));
        if argument.is_required_set() {
            self.rules.insert(Rule(vec![path.to_owned()], format!("needs {}", name(argument))));
        }
        if argument.is_require_equals_set() {
            self.rules.insert(Rule(vec![subject.clone()], "needs an equals sign".to_owned()));
        }
        if !argument.get_possible_values().is_empty() && argument.get_action().takes_values() {
            self.rules.insert(Rule(vec![subject.clone()], "takes only listed values".to_owned()));
        }
        for other in command.get_arg_conflicts_with(argument) {
            let mut pair = vec![subject.clone(), format!("{path} {}", name(other))];
            pair.sort();
            self.rules.insert(Rule(pair, "exclude each other".to_owned()));
        }
        self.offers.insert(subject);
    }

    fn breaks_since(&self, released: &Self) -> Vec<String> {
        let lost = released.offers.difference(&self.offers).map(|offer| format!("lost: {offer}"));
        let added = self.rules.difference(&released.rules);
        let binding =
            added.filter(|Rule(subjects, _)| subjects.iter().all(|subject| released.offers.contains(subject)));
        lost.chain(binding.map(|Rule(subjects, rule)| format!("new: {} {rule}", subjects.join(" and ")))).collect()
    }
}

fn name(argument: &Arg) -> String {
    match (argument.get_long(), argument.get_index()) {
        (Some(long), _) => format!("--{long}"),
        (None, Some(index)) => format!("<{index}>"),
        (None, None) => format!("-{}", argument.get_short().unwrap()),
    }
}

fn traits(argument: &Arg) -> Vec<String> {
    let mut facts = Vec::new();
    facts.extend(argument.get_short().map(|short| format!("alias -{short}")));
    facts.extend(argument.get_all_aliases().into_iter().flatten().map(|alias| format!("alias --{alias}")));
    facts.extend(argument.get_env().map(|variable| format!("variable {}", variable.display())));
    facts.extend(argument.get_value_delimiter().map(|delimiter| format!("splits at {delimiter}")));
    let values = argument.get_num_args().unwrap_or_default();
    if values.takes_values() {
        facts.extend(argument.get_default_values().iter().map(|value| format!("default {}", value.display())));
        for value in argument.get_possible_values() {
            facts.extend(value.get_name_and_aliases().map(|name| format!("value {name}")));
        }
    }
    let flags = [
        (values.min_values() == 0, "stands alone"),
        (values.takes_values(), "takes a value"),
        (values.max_values() > 1, "takes several values"),
        (matches!(argument.get_action(), ArgAction::Append), "may be repeated"),
        (argument.is_ignore_case_set(), "ignores case"),
        (argument.is_allow_hyphen_values_set(), "takes a leading hyphen"),
        (argument.is_global_set(), "reaches subcommands"),
    ];
    facts.extend(flags.into_iter().filter(|(holds, _)| *holds).map(|(_, fact)| fact.to_owned()));
    facts
}

fn released() -> Interface {
    serde_json::from_str(&std::fs::read_to_string(RECORDED).unwrap()).unwrap()
}

#[test]
fn every_released_command_and_flag_is_there() {
    let current = Interface::of(Arguments::command());
    if let Some(path) = std::env::var_os("RECORD_COMMANDS_TO") {
        std::fs::write(path, format!("{:#}\n", serde_json::json!(current))).unwrap();
    }
    let breaks = current.breaks_since(&released());
    assert!(breaks.is_empty(), "{breaks:#?}");
    for example in released().examples {
        Arguments::try_parse_from(shlex::split(&example).unwrap()).unwrap_or_else(|error| panic!("{example}\n{error}"));
    }
}

#[test]
fn a_break_is_found_and_an_addition_is_not() {
    let after = |change: fn(Command) -> Command| {
        Interface::of(Arguments::command().mut_subcommand("explain", change)).breaks_since(&released())
    };
    let breaks: [fn(Command) -> Command; _] = [
        |command| command.name("why"),
        |command| command.mut_arg("host", |flag| flag.long("authority")),
        |command| command.mut_arg("method", |flag| flag.default_value("POST")),
        |command| command.mut_arg("config", |flag| flag.env(None)),
        |command| command.mut_arg("token", |flag| flag.required(true)),
        |command| command.mut_arg("token", |flag| flag.conflicts_with("cert")),
        |command| command.mut_arg("route", |flag| flag.value_parser(["one"])),
        |command| command.arg(Arg::new("added").long("added").required(true)),
    ];
    for (number, change) in breaks.into_iter().enumerate() {
        assert!(!after(change).is_empty(), "break {number} went unnoticed");
    }
    assert_eq!(after(|command| command.arg(Arg::new("added").long("added").conflicts_with("cert"))), [""; 0]);
    assert_eq!(after(|command| command.subcommand(Command::new("added").arg(Arg::new("id").required(true)))), [""; 0]);
}
