//! The rig file's keys, as docs/rig.md has them.

use serde_json::Value;

use super::{choice, either, file, flag, integer, list, named, pair, quantity, setting, table, text};

pub(crate) fn rig() -> Value {
    let bend = table(
        "A bend",
        [
            ("from!", quantity("Its start", "18 m")),
            ("to!", quantity("Its end", "22 m")),
            ("equivalent_length", quantity("The straight pipe that loses as much", "4.3 m")),
        ],
    );
    let pipe = table(
        "The test section",
        [
            ("length!", quantity("Its length", "54 m")),
            ("diameter!", quantity("Its bore", "76.2 mm")),
            ("roughness", quantity("Its wall's roughness", "0.046 mm")),
            ("outlet_pressure", quantity("The gauge pressure at the outlet, if it is held", "0 Pa")),
            ("position_uncertainty", quantity("The expanded uncertainty of each tap's place", "5 mm")),
            ("wave_speed", quantity("The speed of a pressure wave", "1300 m/s")),
            ("leak_position", quantity("Where the leak valve is", "32 m")),
            ("bends", list("Its bends", bend)),
        ],
    );
    let liquid = table(
        "Either glycerol_fraction and temperature, or density and viscosity",
        [
            ("glycerol_fraction", quantity("Glycerol's share of the mass, in water", "100 %")),
            ("temperature", quantity("Its nominal temperature", "33 degC")),
            ("density", quantity("Its density", "998 kg/m3")),
            ("viscosity", quantity("Its viscosity", "1 cP")),
            ("sound_speed", quantity("Its speed of sound", "1480 m/s")),
            ("surface_tension", quantity("Its surface tension", "72 mN/m")),
        ],
    );
    let gas = table(
        "Air, unless these say otherwise",
        [
            ("density", quantity("Its density at one atmosphere", "1.2 kg/m3")),
            ("sound_speed", quantity("Its isothermal speed of sound", "290 m/s")),
            ("viscosity", quantity("Its viscosity", "0.018 cP")),
            ("supply_flow", quantity("The most that the compressor gives", "0.045 kg/s")),
            ("supply_pressure", quantity("The compressor's highest pressure, gauge", "8 bar")),
        ],
    );
    let notify = table(
        "One recipient: a webhook or a command",
        [
            ("webhook", text("The address to post to")),
            ("command", list("A program and its arguments", text("A word of the command"))),
            ("on", list("When to tell it; always by default", choice("An occasion", "trip failure leak prompt end"))),
        ],
    );
    file(
        "flowloop rig",
        table(
            "What the loop is, and how it is wired",
            [
                ("name", text("The rig's name")),
                ("pipe", pipe),
                ("liquid", liquid),
                ("gas", gas),
                ("devices", named("The instruments", device())),
                ("channels", named("What is measured", channel())),
                ("outputs", named("What is moved, in the order in which it is made safe", output())),
                ("setpoints", named("Control loops", setpoint())),
                ("interlocks", named("The limits that the rig must keep", interlock())),
                ("notify", list("Who is told", notify)),
                ("simulator", simulator()),
                ("served_seed", integer("Written by `flowloop sim`; it marks runs as simulated")),
            ],
        ),
    )
}

fn device() -> Value {
    table(
        "An instrument",
        [
            ("profile!", text("A name from `flowloop profiles`, \"sound-card\", or the path of a .toml file")),
            ("port", text("A serial port, such as \"/dev/ttyUSB0\"")),
            ("host", text("A network address, such as \"name:502\"")),
            ("address", setting("Its address on the bus")),
            ("baud", integer("The line's speed")),
            ("parity", choice("The line's parity", "none even odd")),
            ("stop_bits", integer("1 or 2")),
            ("byte_order", choice("The order of a number's bytes", "ABCD CDAB BADC DCBA")),
            ("poll", quantity("How often it is read", "5 Hz")),
            ("stream", quantity("The rate at which it sends by itself", "2 kHz")),
            ("stream_port", integer("A LabJack's port for its stream")),
            ("watchdog", setting("\"off\", or the silence after which it goes safe by itself")),
            ("checksum", flag("Whether an ADAM module is set to use one")),
            ("registers", named("Other register numbers for the profile's inputs", integer("A register"))),
            ("timeout", quantity("The wait for a reply", "200 ms")),
            ("latency", quantity("A fixed delay, taken off its time stamps", "20 ms")),
            ("give_up", quantity("The silence that ends a campaign", "5 s")),
            ("name", text("Part of a sound card's name")),
            ("rate", quantity("A sound card's sample rate", "48 kHz")),
            ("full_scale", quantity("A sound card's peak voltage", "2 V")),
        ],
    )
}

fn channel() -> Value {
    const QUANTITIES: &str = "pressure mass_flow volume_flow temperature density viscosity void_fraction sound fraction level current voltage glycerol_fraction";
    table(
        "A channel",
        [
            ("quantity", choice("What it measures", QUANTITIES)),
            ("position", quantity("Its distance from the inlet", "18 m")),
            ("phase", choice("Which phase a meter measures", "liquid gas")),
            ("absolute", flag("Whether a pressure is absolute")),
            ("device", text("The device that reads it")),
            ("input", text("That device's input")),
            ("unit", text("What the instrument is set to send")),
            ("signal", pair("The signals at the ends of its range", quantity("A signal", "4 mA"))),
            ("range", pair("The ends of its range", quantity("A value", "345 kPa"))),
            ("certificate", text("A calibration file, in place of signal and range")),
            ("shunt", quantity("The resistor across which a voltage input reads a current", "250 ohm")),
            ("zero", quantity("What it reads at rest", "120 Pa")),
            ("max_tare", quantity("The largest offset that a tare may take off", "5 kPa")),
            ("uncertainty", quantity("Expanded, as a size or a share of the reading", "0.1 %")),
            ("typed", flag("Whether a person gives its value")),
            ("sensitivity", quantity("A hydrophone's, re 1 V/µPa", "-205 dB")),
            ("gain", quantity("Its amplifier's", "40 dB")),
            ("difference", pair("The first channel less the second", text("A channel"))),
        ],
    )
}

fn output() -> Value {
    table(
        "An output",
        [
            ("device!", text("The device that has it")),
            ("output!", text("That device's output")),
            ("safe!", setting("Its safe value")),
            ("signal", pair("The signals at the ends of its range", quantity("A signal", "4 mA"))),
            ("range", pair("The ends of its range; 0 and 100 % by default", quantity("A value", "0.03 kg/s"))),
            ("unit", text("What the instrument takes, if that is set on it")),
            ("min", quantity("The least that may be set", "0 %")),
            ("max", quantity("The most that may be set", "80 %")),
            ("travel", quantity("How long it may take to reach a value", "60 s")),
            ("backlash", quantity("How far a closing valve goes past its target", "3 %")),
            ("watch", flag("Whether each poll compares it with its command; true by default")),
            ("min_on", quantity("The least time that it runs", "1 min")),
            ("min_off", quantity("The least time that it rests", "2 min")),
            ("starts_per_hour", integer("The most starts in an hour")),
        ],
    )
}

fn setpoint() -> Value {
    table(
        "A loop that holds a channel at a value",
        [
            ("channel!", text("What is measured")),
            ("output!", text("What is moved")),
            ("full_scale!", quantity("About what the channel reads with the output at its most", "7.5 kg/s")),
            ("max!", quantity("The most that a plan may set", "7 kg/s")),
            ("min", quantity("The least", "0.5 kg/s")),
            ("response", quantity("The loop's time constant", "3 s")),
            ("gain", quantity("The proportional gain", "0.2")),
            ("needs", text("A setpoint that must be on")),
        ],
    )
}

fn interlock() -> Value {
    table(
        "An interlock",
        [
            ("channel!", either(text("The channel that it watches"), list("The channels", text("A channel")))),
            ("action!", choice("What a trip does", "warn pause fail shutdown")),
            ("above", quantity("It trips above this", "320 kPa")),
            ("below", quantity("It trips below this", "0.1 kg/s")),
            ("follows", text("The output that the channel must follow")),
            ("within", quantity("How closely", "5 %")),
            (
                "while",
                table(
                    "When the limits apply",
                    [("output!", text("An output")), ("above", setting("While it is above this"))],
                ),
            ),
            ("hold", quantity("How long a limit must stay broken", "10 s")),
            ("deadband", quantity("How far back inside its limit a reading must come to clear a trip", "5 kPa")),
            ("frozen", quantity("How long a channel may give the very same value", "30 s")),
            ("stale", quantity("How long a channel may give no usable reading", "3 s")),
            ("timeout", quantity("How long a campaign waits for it to clear", "30 min")),
        ],
    )
}

fn simulator() -> Value {
    const FAULTS: &str = "silent late echo split-echo split noise checksum exception short stale unplugged status broken-wire stuck overrun bursts deaf power-cut switched-on frozen";
    let fault = table(
        "A device's fault, or a value that a sensor sees",
        [
            ("device", text("The device")),
            ("kind", choice("What goes wrong with it", FAULTS)),
            ("channel", text("The channel")),
            ("value", quantity("What its sensor sees", "330 kPa")),
            ("at", quantity("When, from the start", "60 s")),
            ("for", quantity("For how long", "2 s")),
            ("every", quantity("How often", "5 min")),
        ],
    );
    table(
        "The virtual loop, for --sim",
        [
            ("pump", text("The output that is the pump")),
            ("air_valve", text("The output that is the air valve")),
            ("compressor", text("The output that is the compressor")),
            ("leak_valve", text("The output that is the leak valve")),
            ("pump_flow", quantity("The pump's flow at 100 %", "7.5 kg/s")),
            ("air_flow", quantity("The air's flow at 100 %", "0.045 kg/s")),
            ("waves", flag("Whether pressure waves travel")),
            ("two_fluid", choice("Follow the two-fluid model, with this regime's friction", "mixed stratified")),
            ("pump_head", quantity("The head that the pump holds at 100 %, in place of its flow", "120 kPa")),
            ("leak_position", quantity("Where the leak is", "32 m")),
            ("leak_orifice", quantity("Its diameter when fully open", "6 mm")),
            ("leak_travel", quantity("The valve's time from shut to open", "10 s")),
            ("warming", quantity("How fast the liquid warms", "1 K/h")),
            ("noise", quantity("Multiplies the sensors' noise, offset and drift", "1")),
            ("clock_error", named("How fast each streaming device's clock runs", quantity("The error", "30 ppm"))),
            ("pulses", list("When a test pulse reaches every sensor", quantity("A time", "10 s"))),
            ("fault", list("Faults to rehearse", fault)),
        ],
    )
}
