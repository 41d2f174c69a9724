//! Every key of the rig file. docs/rig.md explains them.

use calibration::Thermometer;
use labfile::keys;
use labfile::keys::{
    choice, either, flag, integer, list, named, names, pair, quantity, setting, text, variants,
};
use physics::Regime;
use protocols::{ByteOrder, Parity};

use crate::faults::FAULT_KINDS;
use crate::layout::MEASURED;
use crate::line::LIQUIDS;
use crate::notify::SERVICES;
use crate::reach::FRAMINGS;
use crate::{Occasion, Phase, Response, Security};

keys! {
    rig, "What the loop is, and how it is wired";
    NAME = optional("name"), text("The rig's name");
    PIPE = optional("pipe"), pipe::shape();
    LIQUID = optional("liquid"), liquid::shape();
    OIL = optional("oil"), oil::shape();
    GAS = optional("gas"), gas::shape();
    DEVICES = optional("devices"), named("The instruments", device::shape());
    CHANNELS = optional("channels"), named("What is measured", channel::shape());
    OUTPUTS = optional("outputs"), named("What is moved, in the order in which it is made safe", output::shape());
    SETPOINTS = optional("setpoints"), named("Control loops", setpoint::shape());
    INTERLOCKS = optional("interlocks"), named("The limits that the rig must keep", interlock::shape());
    CAMERAS = optional("cameras"), named("Commands that take a picture", camera::shape());
    ANALYSES = optional("analyses"), named("Your own programs, which a plan can ask for as the kind of an analysis", analysis::shape());
    UNITS = optional("units"), named("What people read each quantity or channel in", text("A unit, such as \"psi\""));
    NOTIFY = optional("notify"), list("Who is told", notify::shape());
    SIMULATOR = optional("simulator"), simulator::shape();
    SERVED_SEED = optional("served_seed"), integer("Written by `flowloop sim`; it marks runs as simulated");
}

keys! {
    pipe, "The test section";
    LENGTH = required("length"), quantity("Its length", "54 m");
    DIAMETER = required("diameter"), quantity("Its bore", "76.2 mm");
    ROUGHNESS = optional("roughness"), quantity("Its wall's roughness", "0.046 mm");
    OUTLET_PRESSURE = optional("outlet_pressure"), quantity("The gauge pressure at the outlet, if it is held", "0 Pa");
    POSITION_UNCERTAINTY = optional("position_uncertainty"), quantity("The expanded uncertainty of each tap's place", "5 mm");
    WAVE_SPEED = optional("wave_speed"), quantity("The speed of a pressure wave", "1300 m/s");
    WAVE_SPEED_UNCERTAINTY = optional("wave_speed_uncertainty"), quantity("The expanded uncertainty of a measured wave_speed", "2 %");
    LEAK_POSITION = optional("leak_position"), quantity("Where the leak valve is", "32 m");
    BENDS = optional("bends"), list("Its bends", bend::shape());
    ELEVATION = optional("elevation"), list("Its profile", pair("A distance along the pipe, and the height there", quantity("A length", "3 m")));
    INCLINATION = optional("inclination"), quantity("Its slope, positive uphill, in place of elevation", "5 deg");
    SECTIONS = optional("sections"), list("Stretches with another bore", section::shape());
    FITTINGS = optional("fittings"), list("Valves, elbows and other local losses", fitting::shape());
    PRESSURE_RECOVERY = optional("pressure_recovery"), quantity("The share of Bernoulli's rise that is regained past a leak", "1");
}

keys! {
    section, "A stretch with another bore";
    FROM = required("from"), quantity("Its start", "60 m");
    TO = required("to"), quantity("Its end", "80 m");
    DIAMETER = required("diameter"), quantity("Its bore", "40 mm");
}

keys! {
    fitting, "A local loss";
    AT = required("at"), quantity("Its place", "32.5 m");
    K = required("k"), quantity("The velocity heads that it loses", "3");
}

keys! {
    bend, "A bend";
    FROM = required("from"), quantity("Its start", "18 m");
    TO = required("to"), quantity("Its end", "22 m");
    EQUIVALENT_LENGTH = optional("equivalent_length"), quantity("The length of straight pipe that has the same pressure drop", "4.3 m");
}

keys! {
    liquid, "A name, or glycerol_fraction and temperature, or density and viscosity";
    NAME = optional("name"), choice("A liquid whose properties flowloop knows", names(&LIQUIDS));
    GLYCEROL_FRACTION = optional("glycerol_fraction"), quantity("Glycerol's share of the mass, in water", "100 %");
    TEMPERATURE = optional("temperature"), quantity("Its nominal temperature", "33 degC");
    DENSITY = optional("density"), quantity("Its density", "998 kg/m3");
    VISCOSITY = optional("viscosity"), quantity("Its viscosity", "1 cP");
    POWER_LAW = optional("power_law"), power_law::shape();
    SOUND_SPEED = optional("sound_speed"), quantity("Its speed of sound", "1480 m/s");
    SURFACE_TENSION = optional("surface_tension"), quantity("Its surface tension", "72 mN/m");
}

keys! {
    power_law, "In place of viscosity, for a liquid whose stress is the consistency times the shear rate to the power of the index";
    CONSISTENCY = required("consistency"), quantity("In Pa s^n, with no unit written", "2.0");
    INDEX = required("index"), quantity("The power, which is below 1 for a liquid that thins with shear", "0.55");
}

keys! {
    oil, "A second liquid";
    NAME = optional("name"), text("What it is called");
    DENSITY = required("density"), quantity("Its density", "802 kg/m3");
    VISCOSITY = required("viscosity"), quantity("Its viscosity", "1.8 cP");
}

keys! {
    camera, "A camera";
    COMMAND = required("command"), list("A program and its arguments, with {file} for the picture", text("A word of the command"));
    EXTENSION = optional("extension"), text("What the picture's name ends in; \"jpg\" by default");
    TIMEOUT = optional("timeout"), quantity("How long the command may take", "30 s");
}

keys! {
    analysis, "A program that analyses one run, and prints its values as JSON";
    COMMAND = required("command"), list("The program and its arguments", text("A word of the command"));
    TIMEOUT = optional("timeout"), quantity("How long it may take for one run", "60 s");
}

keys! {
    gas, "Air, unless these say otherwise";
    DENSITY = optional("density"), quantity("Its density at one atmosphere", "1.2 kg/m3");
    SOUND_SPEED = optional("sound_speed"), quantity("Its isothermal speed of sound", "290 m/s");
    VISCOSITY = optional("viscosity"), quantity("Its viscosity", "0.018 cP");
    SUPPLY_FLOW = optional("supply_flow"), quantity("The most that the compressor gives", "0.045 kg/s");
    SUPPLY_PRESSURE = optional("supply_pressure"), quantity("The compressor's highest pressure, gauge", "8 bar");
}

keys! {
    device, "An instrument";
    PROFILE = required("profile"), text("A name from `flowloop profiles`, \"sound-card\", or the path of a .toml file");
    PORT = optional("port"), text("A serial port, such as \"/dev/ttyUSB0\"");
    HOST = optional("host"), text("A network address, such as \"name:502\"");
    COMMAND = optional("command"), list("The program that is its driver, and its arguments", text("A word of the command"));
    FRAMING = optional("framing"), choice("How Modbus is sent to a host", names(&FRAMINGS));
    WRITE_FUNCTION = optional("write_function"), integer("16 for a Modbus device that lacks function 6");
    REQUEST_GAP = optional("request_gap"), quantity("The silence that it needs before a request", "50 ms");
    STARTUP = optional("startup"), quantity("How long a text instrument or a program may need to start", "2 s");
    CHECK_SETTINGS = optional("check_settings"), flag("Whether a run compares its units and byte order with this file; true by default");
    ADDRESS = optional("address"), setting("Its address on the bus");
    BAUD = optional("baud"), integer("The line's speed");
    PARITY = optional("parity"), choice("The line's parity", variants::<Parity>());
    STOP_BITS = optional("stop_bits"), integer("1 or 2");
    BYTE_ORDER = optional("byte_order"), choice("The order of a number's bytes", variants::<ByteOrder>());
    POLL = optional("poll"), quantity("How often it is read", "5 Hz");
    STREAM = optional("stream"), quantity("The rate at which it sends by itself", "2 kHz");
    STREAM_PORT = optional("stream_port"), integer("A LabJack's port for its stream");
    WATCHDOG = optional("watchdog"), setting("\"off\", or the silence after which it goes safe by itself");
    CHECKSUM = optional("checksum"), flag("Whether an ADAM module is set to use one");
    REGISTERS = optional("registers"), named("Other register numbers for the profile's inputs", integer("A register"));
    TIMEOUT = optional("timeout"), quantity("The wait for a reply", "200 ms");
    LATENCY = optional("latency"), quantity("A fixed delay, taken off its time stamps", "20 ms");
    GIVE_UP = optional("give_up"), quantity("The silence that ends a campaign", "5 s");
    NAME = optional("name"), text("Part of a sound card's name");
    RATE = optional("rate"), quantity("A sound card's sample rate", "48 kHz");
    FULL_SCALE = optional("full_scale"), quantity("A sound card's peak voltage", "2 V");
}

keys! {
    channel, "A channel";
    QUANTITY = optional("quantity"), choice("What it measures", MEASURED.map(|(name, ..)| name));
    POSITION = optional("position"), quantity("Its distance from the inlet", "18 m");
    BETWEEN = optional("between"), pair("A differential pressure is that at the first place less that at the second", quantity("A place", "8 m"));
    WET_LEGS = optional("wet_legs"), flag("Whether its impulse lines are full of the liquid, so that it reads no static head");
    PHASE = optional("phase"), choice("Which phase a meter measures", variants::<Phase>());
    STANDARD = optional("standard"), quantity("The temperature of the instrument's standard litre", "25 degC");
    ABSOLUTE = optional("absolute"), flag("Whether a pressure is absolute");
    DEVICE = optional("device"), text("The device that reads it");
    INPUT = optional("input"), text("That device's input");
    UNIT = optional("unit"), text("What the instrument is set to send");
    SIGNAL = optional("signal"), pair("The signals at the ends of its range", quantity("A signal", "4 mA"));
    RANGE = optional("range"), pair("The ends of its range", quantity("A value", "345 kPa"));
    EMPTY = optional("empty"), quantity("In place of signal and range: a probe's signal in an empty pipe", "0.2 V");
    FULL = optional("full"), quantity("A probe's signal in a pipe that is full of liquid", "4.6 V");
    MODEL = optional("model"), text("The sensor's maker and model, which a bundle publishes");
    CERTIFICATE = optional("certificate"), text("A calibration file, in place of signal and range");
    SHUNT = optional("shunt"), quantity("The resistor across which a voltage input reads a current", "250 ohm");
    THERMOCOUPLE = optional("thermocouple"), choice("The type of a thermocouple on a voltage input", names(&Thermometer::THERMOCOUPLES));
    COLD_JUNCTION = optional("cold_junction"), text("The temperature of its terminals, or the channel that measures that");
    RTD = optional("rtd"), choice("A platinum thermometer on a resistance input", names(&Thermometer::RESISTANCES));
    INVERTED = optional("inverted"), flag("Whether a contact reads 1 when its input is 0");
    ZERO = optional("zero"), quantity("What it reads at rest", "120 Pa");
    MAX_TARE = optional("max_tare"), quantity("The largest offset that a tare may take off", "5 kPa");
    UNCERTAINTY = optional("uncertainty"), quantity("Expanded, as a size, a share of the reading, or with %FS a share of the range", "0.1 %");
    TYPED = optional("typed"), flag("Whether a person gives its value");
    CHOICES = optional("choices"), list("The words that a person chooses from", text("A word"));
    SENSITIVITY = optional("sensitivity"), quantity("A hydrophone's sensitivity, re 1 V/µPa", "-205 dB");
    GAIN = optional("gain"), quantity("The gain of the hydrophone's amplifier", "40 dB");
    FORMULA = optional("formula"), text("Works it out from other channels, the pipe and the fluids, in place of a device");
    DIFFERENCE = optional("difference"), pair("The first channel less the second", text("A channel"));
}

keys! {
    output, "An output";
    DEVICE = optional("device"), text("The device that has it");
    OUTPUT = optional("output"), text("That device's output");
    MANUAL = optional("manual"), flag("Whether a person sets it, in place of a device");
    STANDARD = optional("standard"), quantity("The temperature of the instrument's standard litre", "25 degC");
    SAFE = required("safe"), setting("Its safe value");
    SIGNAL = optional("signal"), pair("The signals at the ends of its range", quantity("A signal", "4 mA"));
    RANGE = optional("range"), pair("The ends of its range; 0 and 100 % by default", quantity("A value", "0.03 kg/s"));
    UNIT = optional("unit"), text("What the instrument takes, if that is set on it");
    MIN = optional("min"), quantity("The least that may be set", "0 %");
    MAX = optional("max"), quantity("The most that may be set", "80 %");
    TRAVEL = optional("travel"), quantity("How long it may take to reach a value", "60 s");
    BACKLASH = optional("backlash"), quantity("How far a closing valve goes past its target", "3 %");
    POSITION = optional("position"), quantity("Its distance from the inlet", "32 m");
    LEAK = optional("leak"), flag("Whether it is a leak valve");
    INVERTED = optional("inverted"), flag("Whether a switch is on when its line is low or its relay is released");
    WATCH = optional("watch"), flag("Whether each poll compares it with its command; true by default");
    MIN_ON = optional("min_on"), quantity("The least time that it runs", "1 min");
    MIN_OFF = optional("min_off"), quantity("The least time that it rests", "2 min");
    STARTS_PER_HOUR = optional("starts_per_hour"), integer("The most starts in an hour");
}

keys! {
    setpoint, "A loop that holds a channel at a value";
    CHANNEL = required("channel"), text("What is measured");
    OUTPUT = required("output"), text("What is moved");
    FULL_SCALE = optional("full_scale"), quantity("About what the channel reads with the output at its most; needed unless there is a band", "7.5 kg/s");
    MAX = required("max"), quantity("The most that a plan may set", "7 kg/s");
    MIN = optional("min"), quantity("The least that may be set", "0.5 kg/s");
    RESPONSE = optional("response"), quantity("The loop's time constant", "3 s");
    GAIN = optional("gain"), quantity("The proportional gain", "0.2");
    BAND = optional("band"), quantity("In place of gain: the error that moves the output over its whole range", "2 K");
    REVERSE = optional("reverse"), flag("Whether the channel falls as the output rises");
    NEEDS = optional("needs"), text("A setpoint that must be on");
}

keys! {
    interlock, "An interlock";
    CHANNEL = optional("channel"), either(text("The channel that it watches"), list("The channels", text("A channel")));
    ACTION = required("action"), choice("What a trip does", variants::<Response>());
    ABOVE = optional("above"), quantity("It trips above this", "320 kPa");
    BELOW = optional("below"), quantity("It trips below this", "0.1 kg/s");
    LEAK = optional("leak"), quantity("In place of a channel: it trips on a leak of this share of the flow that no leak valve explains", "3 %");
    FOLLOWS = optional("follows"), text("The output that the channel must follow");
    WITHIN = optional("within"), quantity("How closely the channel must follow the output", "5 %");
    WHILE = optional("while"), condition::shape();
    HOLD = optional("hold"), quantity("How long a limit must stay broken", "10 s");
    DEADBAND = optional("deadband"), quantity("How far back inside its limit a reading must come to clear a trip", "5 kPa");
    FROZEN = optional("frozen"), either(quantity("How long a channel may give the very same value", "30 s"), text("\"off\", if even a noisy channel may stand still"));
    STALE = optional("stale"), quantity("How long a channel may give no usable reading", "3 s");
    TIMEOUT = optional("timeout"), quantity("How long a campaign waits for it to clear", "30 min");
}

keys! {
    condition, "When the limits apply";
    OUTPUT = required("output"), text("An output");
    ABOVE = optional("above"), setting("While it is above this");
}

keys! {
    notify, "One recipient: a webhook, e-mail or a command";
    EMAIL = optional("email"), either(text("The address to send e-mail to"), list("Several addresses", text("An address")));
    SERVER = optional("server"), text("The mail server, such as \"smtp.example.org:587\"");
    FROM = optional("from"), text("The sender's address; by default the first recipient's");
    SECURITY = optional("security"), choice("How the mail server's connection is encrypted", variants::<Security>());
    USER = optional("user"), text("The name to log in to the mail server with");
    PASSWORD_FILE = optional("password_file"), text("A file whose first line is that user's password");
    WEBHOOK = optional("webhook"), text("The address to post to");
    COMMAND = optional("command"), list("A program and its arguments", text("A word of the command"));
    FORMAT = optional("format"), choice("What the webhook expects; by default its address shows that", names(&SERVICES));
    ON = optional("on"), list("When to tell it; always by default", choice("An occasion", variants::<Occasion>()));
}

keys! {
    simulator, "The virtual loop, for --sim";
    PUMP = optional("pump"), text("The output that is the pump");
    AIR_VALVE = optional("air_valve"), text("The output that is the air valve");
    COMPRESSOR = optional("compressor"), text("The output that is the compressor");
    LEAK_VALVE = optional("leak_valve"), text("The output that is the leak valve");
    PUMP_FLOW = optional("pump_flow"), quantity("The pump's flow at 100 %", "7.5 kg/s");
    AIR_FLOW = optional("air_flow"), quantity("The air's flow at 100 %", "0.045 kg/s");
    WAVES = optional("waves"), flag("Whether pressure waves travel");
    TWO_FLUID = optional("two_fluid"), choice("Follow the two-fluid model, with this regime's friction", variants::<Regime>());
    PUMP_HEAD = optional("pump_head"), quantity("The head that the pump holds at 100 %, in place of its flow", "120 kPa");
    LEAK_POSITION = optional("leak_position"), quantity("Where the leak is", "32 m");
    LEAK_ORIFICE = optional("leak_orifice"), quantity("Its diameter when fully open", "6 mm");
    LEAK_TRAVEL = optional("leak_travel"), quantity("The valve's time from shut to open", "10 s");
    WARMING = optional("warming"), quantity("How fast the liquid warms", "1 K/h");
    HEATER = optional("heater"), text("The output that heats the liquid");
    COOLER = optional("cooler"), text("The output that cools it");
    HEATING = optional("heating"), quantity("How fast the heater warms it at 100 %", "3 K/min");
    COOLING = optional("cooling"), quantity("How fast the cooler cools it at 100 %", "3 K/min");
    COOLING_TIME = optional("cooling_time"), quantity("The time constant of its return to its nominal temperature", "10 min");
    NOISE = optional("noise"), quantity("Multiplies the sensors' noise, offset and drift", "1");
    CLOCK_ERROR = optional("clock_error"), named("How fast each streaming device's clock runs", quantity("The error", "30 ppm"));
    PULSES = optional("pulses"), list("When a test pulse reaches every sensor", quantity("A time", "10 s"));
    FAULT = optional("fault"), list("Faults to rehearse", fault::shape());
}

keys! {
    fault, "A device's fault, a value that a sensor sees, or a leak";
    DEVICE = optional("device"), text("The device");
    KIND = optional("kind"), choice("What goes wrong with it", names(&FAULT_KINDS));
    CHANNEL = optional("channel"), text("The channel");
    VALUE = optional("value"), quantity("What its sensor sees", "330 kPa");
    LEAK = optional("leak"), quantity("The diameter of a hole that opens in the pipe by itself", "6 mm");
    POSITION = optional("position"), quantity("Where that hole is", "20 m");
    AT = optional("at"), quantity("When, from the start", "60 s");
    FOR = optional("for"), quantity("For how long", "2 s");
    EVERY = optional("every"), quantity("How often", "5 min");
}
