"""Finding a recording's channels and their units."""

import numpy as np
import pytest
from recordings import NAMES, ROWS, assert_right, data, lines, phases, waves

import driveblocks as db
from driveblocks.studies import Recording

pytestmark = pytest.mark.filterwarnings("error::driveblocks.studies.RecordingWarning")


@pytest.mark.parametrize(
    "header",
    [
        "Time,Va,Vb,Vc,Ia,Ib,Ic,Speed",
        "TIME (s),U_A [V],U_B [V],U_C [V],I_A [A],I_B [A],I_C [A],omega_m",
        "t_s,u_a_V,u_b_V,u_c_V,i_a_A,i_b_A,i_c_A,speed_rad_s",
        "t/s,U1,U2,U3,I1,I2,I3,w_m",
        "Zeit in s,U_L1,U_L2,U_L3,I_L1,I_L2,I_L3,Drehzahl (rad/s)",
        "t,U_U,U_V,U_W,I_U,I_V,I_W,encoder",
        "t,V_R,V_Y,V_B,I_R,I_Y,I_B,wr",
        "t,uR,uS,uT,iR,iS,iT,ω",
        "t,Van,Vbn,Vcn,isa,isb,isc,rotor speed",
        "t,Phase A voltage,Phase B voltage,Phase C voltage,Current A,Current B,Current C,MotorSpeed",
        "t,Voltage (A),Voltage (B),Voltage (C),Current (A),Current (B),Current (C),speed",
        "t,CH1: Va,CH2: Vb,CH3: Vc,CH4: Ia,CH5: Ib,CH6: Ic,CH7: speed",
        "time,Vabc(1),Vabc(2),Vabc(3),Iabc:1,Iabc:2,Iabc:3,wm",
        "t,u[0],u[1],u[2],i[0],i[1],i[2],speed",
        "t,rig/Va/Out1,rig/Vb/Out1,rig/Vc/Out1,ia_meas,ib_meas,ic_meas,rig/speed",
        "t,Va (measured),Vb (measured),Vc (measured),Ia [A] CH4,Ib [A] CH5,Ic [A] CH6,speed (encoder)",
        "t,u_s_a,u_s_b,u_s_c,Curr_A,Curr_B,Curr_C,vel",
        "t,va,vb,vc,<Stator current is_a (A)>,<Stator current is_b (A)>,<Stator current is_c (A)>,<Rotor speed (wm)>",
        "Aika,ua,ub,uc,ia,ib,ic,speed",
    ],
)
def test_usual_names(load, header):
    assert_right(load([header, *lines()[1:]]))


def test_units_are_converted_and_reported():
    d = data()
    table = {"t [ms]": d["t"] * 1e3, "speed (rpm)": d["speed"] * 30 / np.pi}
    table |= {f"u{p} [kV]": d[f"u_{p}"] / 1e3 for p in "abc"} | {f"i{p}_mA_filt": d[f"i_{p}"] * 1e3 for p in "abc"}
    recording = Recording(table)
    assert_right(recording)
    assert "speed   <- 'speed (rpm)' (rpm, times 0.10472)" in str(recording)


def test_every_form_of_voltage_and_current():
    d, (u, i, _) = data(), waves(data()["t"])
    ab, bc, ca = d["u_a"] - d["u_b"], d["u_b"] - d["u_c"], d["u_c"] - d["u_a"]
    voltages = [
        {"Uab": ab, "Ubc": bc},
        {"V12": ab, "V23": bc, "V31": ca},
        {"Uac": -ca, "Ubc": bc},
        {"U_UV": ab, "U_VW": bc},
        {"u_alpha": u.real, "uβ": u.imag},
        {f"u{p}": d[f"u_{p}"] + 270 for p in "abc"},
        {"u_s": u},
        {"voltage": np.column_stack([u.real, u.imag])},
        {"u_abc [V]": np.array(phases(u))},
    ]
    currents = [{"ia": d["i_a"], "ib": d["i_b"]}, {"ia": d["i_a"], "ic": d["i_c"]}, {"i_ab": i}, {"current": i}]
    for voltage in voltages:
        for current in currents:
            assert_right(Recording({"t": d["t"], **voltage, **current}), speed=False)


def test_commands_and_estimates_are_not_taken_for_measurements():
    other = np.linspace(1, 2, ROWS)
    decoys = [
        "speed_ref",
        "speed (est)",
        "w_e",
        "ia_ref",
        "ib_ref",
        "ia_rms",
        "ira",
        "irb",
        "ua_ref",
        "ub_ref",
        "uc_ref",
    ]
    decoys += ["T", "T [Nm]"]
    assert_right(Recording(dict.fromkeys(decoys, other) | data() | {"n": np.arange(ROWS)}))
    assert Recording({k: v for k, v in data().items() if k != "speed"} | dict.fromkeys(decoys, other)).speed is None


def test_mapping_and_scaling(load):
    d = data()
    table = {"TIME": d["t"], "CH1": d["u_a"] - d["u_b"], "CH2": d["u_b"] - d["u_c"]}
    text = lines(table | {"CH3": d["i_a"] * 100, "CH4": d["i_b"] * -100})
    text.insert(1, "s,V,V,mV,mV")
    channels = {"u_ab": "CH1", "Ubc": "ch2", "ia": 4, "i_b": "5"}
    with pytest.raises(db.FileError, match=r"'CH3', taken for i_a, is in 'mV'.*--scale i_a"):
        _ = load(text, channels=channels).current
    assert_right(load(text, channels=channels, scale={"current": 10, "i_b": -1}), speed=False)
    with pytest.raises(db.FileError, match="no column 'CH9'"):
        load(text, channels={"i_a": "CH9"})
    with pytest.raises(db.ParameterError, match="Did you mean 'speed'"):
        load(text, channels={"sped": "CH1"})
    with pytest.raises(db.ParameterError, match="no such channel"):
        Recording(data(), scale={"u_ab": 2})


def test_a_file_without_names_is_mapped_by_number(load):
    with pytest.raises(db.FileError, match="column 1, column 2"):
        _ = load(lines()[1:]).voltage
    assert_right(load(lines()[1:], channels={name: n for n, name in enumerate(NAMES, 1)}))


@pytest.mark.parametrize(
    ("header", "message"),
    [
        ("t,u_a,u_b,x,i_a,i_b,i_c,speed", "no column was found for u_c"),
        ("t,u_a,u_b,u_c,i_a,x,y,speed", "no column was found for i_b, i_c"),
        ("t,u_a,u_b,u_c,i_a,i_b,Ia,speed", r"'i_a' \(column 5\) and 'Ia' \(column 7\) could each be i_a"),
        ("t,u_a,u_b,u_c,i_a,i_b,rpm,speed", "could each be speed"),
        ("t,u_a,u_b,u_c,i_a,i_b,i_c,speed [Hz]", "'Hz', which is not plainly a unit of speed"),
        ("t,u_a,u_b,u_c,i_a [pu],i_b,i_c,speed", "'pu', which is not plainly a unit of current"),
        ("t,line voltage 1,line voltage 2,line voltage 3,i_a,i_b,i_c,speed", "voltage is missing"),
        ("t,u_a,u_b,u_c,i_a,i_b,speed", "the one above the data has 7 cells"),
    ],
)
def test_doubtful_channels_are_refused(load, header, message):
    with pytest.raises(db.FileError, match=message):
        recording = load([header, *lines()[1:]])
        _ = recording.voltage, recording.current
