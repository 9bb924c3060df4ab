import json

from rankmix.cli.main import run


def test_the_commands_hint_at_weights_in_flags_and_take_them(tmp_path, capsys):
    file = tmp_path / "survey.csv"
    file.write_text("who,wt,a,b,c\nann,0.5,3,1,2\nann,0.5,1,2,3\nbo,2,2,3,1\n")
    assert run(["describe", str(file)]) == 0
    assert "--sample-weight wt" in capsys.readouterr().err
    assert run(["describe", str(file), "--judges", "who", "--sample-weight", "wt", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["n_judges"] == 2


def test_the_advice_on_codes_can_be_followed(tmp_path, capsys):
    file = tmp_path / "votes.csv"
    file.write_text("judge,item_a,item_b,outcome\n1,x,y,1\n1,y,z,-1\n2,x,z,1\n")
    assert run(["describe", str(file)]) != 0
    assert """--codes "-1,1" if -1 means that 'item_a' won""" in capsys.readouterr().err
    assert run(["describe", str(file), "--codes", "-1,1", "--no-judges"]) == 0
    assert "y > x" in capsys.readouterr().out
