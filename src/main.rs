//! The `flowloop` command: it reads the arguments, calls the crates that do the work and prints.

mod cli;
mod commands;
mod failure;
mod headlines;
mod logging;
mod output;
mod service;
mod terminal;
mod trace;
mod worker;

use std::process::ExitCode;

use clap::FromArgMatches;
use cli::{Cli, Command};
use commands::Choice;
use daq::LockoutKind;
use experiments::{CampaignError, guard};
use output::Output;

fn main() -> ExitCode {
    if let Some(status) = worker::serve_if_asked() {
        return status;
    }
    // It is not among the commands, since it is for the Python package alone.
    if std::env::args_os().skip(1).eq(["headlines"]) {
        return match headlines::answer() {
            Ok(()) => ExitCode::SUCCESS,
            Err(error) => {
                output::say_error(error);
                ExitCode::FAILURE
            }
        };
    }
    if guard::is_asked_for() {
        let _log = logging::Log::start(0, None);
        return guard::stand_guard().map_or_else(
            |error| {
                failure::Failure::from(CampaignError::NoGuard(error)).report(Output { json: false })
            },
            |()| ExitCode::SUCCESS,
        );
    }
    let Cli {
        db,
        json,
        verbose,
        trace,
        command,
    } = Cli::from_arg_matches(&cli::help::command().get_matches())
        .unwrap_or_else(|error| error.exit());
    let is_stop = matches!(command, Command::Stop { .. } | Command::Safe { .. });
    let is_report = matches!(command, Command::BugReport { .. });
    let (layer, tracing) = match trace::start(trace.as_deref(), is_report) {
        Ok(started) => started.unzip(),
        // Making a rig safe depends on no file.
        Err(failure) if is_stop => {
            output::warn(failure);
            (None, None)
        }
        Err(failure) => return failure.report(Output { json }),
    };
    let log = logging::Log::start(verbose, layer);
    let output = Output { json };
    store::on_upgrade(|text| output::say(text));
    let outcome = carry_out(command, db, tracing.as_ref(), output);
    drop((tracing, log));
    outcome.map_or_else(|failure| failure.report(output), |()| ExitCode::SUCCESS)
}

fn carry_out(
    command: Command,
    db: Option<std::path::PathBuf>,
    tracing: Option<&trace::Tracing>,
    output: Output,
) -> Result<(), failure::Failure> {
    let named = db.is_some();
    let db = db.unwrap_or("flowloop.db".into());
    match command {
        Command::Init { dir } => commands::init(&dir, output),
        Command::Demo { dir, speed, listen } => {
            commands::demo(&dir, speed, listen, named.then_some(db.as_path()), output)
        }
        Command::Check(plan) => commands::check(&plan, &db, output),
        Command::Design(arguments) => commands::design(&arguments, output),
        Command::Run(arguments) => commands::run(&arguments, &db, output),
        Command::Record(arguments) => commands::record(&arguments, &db, output),
        Command::Daemon {
            rig,
            sim,
            listen,
            plans,
        } => commands::daemon(&rig, sim.rehearsal(), listen, plans, &db, |_, address| {
            commands::tell_address(address, output)
        }),
        Command::Report(arguments) => commands::report(&arguments, &db, output),
        Command::Change(change) => commands::change(change, &db, output),
        Command::Completions { shell } => commands::completions(shell, output),
        Command::Man { folder } => commands::man(&folder, output),
        Command::Schema { kind } => commands::schema(kind, output),
        Command::Stop { rig, all } => {
            let choice = match rig {
                Some(rig) => Choice::Rig(rig),
                None if all => Choice::All,
                None if named => Choice::Database,
                None => Choice::Nearest,
            };
            commands::stop(&choice, &db, output)
        }
        Command::Reset { rig, latch } => {
            commands::lift(LockoutKind::Latch, latch, rig.as_deref(), &db, output)
        }
        Command::Resume { rig } => {
            commands::lift(LockoutKind::Pause, None, rig.as_deref(), &db, output)
        }
        Command::Order(order) => commands::order(order, &db, output),
        Command::Journal => commands::journal(&db, output),
        Command::Verify => commands::verify(&db, output),
        Command::Backup { file, force } => commands::backup(&db, &file, force, output),
        Command::Safe { rig } => commands::safe(&rig, output),
        Command::Probe { rig, count } => commands::probe(rig.as_deref(), count.into(), output),
        Command::BugReport { rig, include, out } => {
            commands::bug_report(&rig, &include, &out, tracing, output)
        }
        Command::ReplayTrace { file, rig } => commands::replay_trace(&file, &rig, output),
        Command::Sim {
            rig,
            out,
            seed,
            tcp,
        } => commands::sim(&rig, &out, seed, tcp, output),
        Command::Profiles { name } => commands::profiles(name.as_deref(), output),
        Command::Calibrate(task) => commands::calibrate(task, &db, output),
        Command::Runs(query) => commands::runs(&query.into(), &db, output),
        Command::Delete { runs, sound, yes } => commands::delete(&runs, sound, yes, &db, output),
        Command::Show { run } => commands::show(run, &db, output),
        Command::Analyze { analysis, store } => commands::analyze(analysis, store, &db, output),
        Command::Table(arguments) => commands::table(arguments, &db, output),
        Command::Plot(arguments) => commands::plot(arguments, &db, output),
        Command::Import(arguments) => commands::import(&arguments, &db, output),
        Command::Replay(arguments) => commands::replay(&arguments, &db, output),
        Command::Export(arguments) => commands::export(&arguments, &db, output),
    }
}
