import pytest
from hypothesis import given
from hypothesis import strategies as st
from SALib.util import read_param_file

from jaxmal import InputError, JaxmalWarning, LogNormal, LogUniform, Normal, Triangular, Uniform
from jaxmal.sensitivity.parameter_file import read_parameter_file
from jaxmal.sensitivity.problems import from_problem

RANGES = {"bites": Uniform(0.05, 0.3), "mu_v": Uniform(0.08, 1.5)}


def read(folder, content):
    (path := folder / "ranges.txt").write_bytes(content.encode() if isinstance(content, str) else content)
    return read_parameter_file(path)


@pytest.mark.parametrize(
    "content",
    [
        "bites,0.05,0.3\nmu_v,0.08,1.5",
        "name,lower_bound,upper_bound\r\nbites,0.05,0.3\r\nmu_v,0.08,1.5\r\n",
        "# ranges, from 2 to 3 sources\nbites 0.05 0.3  # a day\n\n  # next\nmu_v 0.08 1.5\n",
        "bites     0.05    0.3\nmu_v      8e-2    1.5\n",
        "bites\t0.05\t0.3\nmu_v\t\t0.08\t1.5\n",
        "bites , 0.05 , 0.3\nmu_v,  0.08,  1.5,,\n",
        "sep=;\nbites;0,05;0,3\nmu_v;0,08;1,5\n;;\n",
        'bites,"0,05","0,3"\n"mu_v","0,08","1,5"\n',
        "\ufeffbites,0.05,0.3,NA,unif\nmu_v,0.08,1.5,,Uniform\n",
        "Our ranges\nMax,Min,Parameter,Note\n0.3,1/20,bites,a day\n1.5,0.08,mu_v\n",
        "bites uniform:0.05:0.3\nmu_v 0.08 1.5\n",
        "bites\t0.05\t0.3\nmu_v\t0.08\t1.5\n".encode("utf-16"),
        "# ยุง\nbites,0.05,0.3\nmu_v,0.08,1.5".encode("cp874"),
    ],
)
def test_files_are_read_as_meant(tmp_path, content):
    ranges, groups = read(tmp_path, content)
    assert list(ranges.items()) == list(RANGES.items())
    assert groups == {name: [name] for name in RANGES}


def test_a_header_in_other_words_is_skipped_aloud(tmp_path):
    with pytest.warns(JaxmalWarning, match="taken for a header"):
        assert read(tmp_path, "ชื่อ,ต่ำ,สูง\nbites,0.05,0.3\nmu_v,0.08,1.5")[0] == RANGES


def test_groups_and_distributions_are_salibs(tmp_path):
    found = read(tmp_path, "a,1,2,g,norm\nb,1,2,NA,lognorm\nc,1,2,g,logunif\nd,4,0.25,2,triang\n")
    assert list(found[0].values()) == [Normal(1, 2), LogNormal(1, 2), LogUniform(1, 2), Triangular(0, 1, 4)]
    assert found[1] == {"g": ["a", "c"], "b": ["b"], "2": ["d"]}
    assert found == from_problem(read_param_file(tmp_path / "ranges.txt"))


@given(st.lists(st.tuples(*[st.floats(-1e9, 1e9)] * 2).map(sorted), min_size=1, max_size=5), st.sampled_from(",; \t"))
def test_numbers_come_back_exactly(tmp_path_factory, bounds, separator):
    text = "\n".join(separator.join([f"x{k}", repr(low), repr(high)]) for k, (low, high) in enumerate(bounds))
    assert list(read(tmp_path_factory.mktemp("file"), text)[0].values()) == [Uniform(*pair) for pair in bounds]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("a,0,1,norm", "is 'norm' the distribution of a, or its group.*a,0,1,NA,norm"),
        ("a,0,1\na,0,2", "line 2: a is named twice"),
        ("a,O,1\nb,0,1", "line 1: expected a name and two numbers"),
        ("a,,\nb,0,1", "line 1: expected a name and two numbers"),
        ("a,0,1\nb,0", "line 2: expected"),
        ("a,1,0", "Range of a: the bounds are reversed"),
        ("a,nan,1", "Range of a.*finite"),
        ("a;1;1,000", "decimal or thousands"),
        ("a;0,5;1.000", "decimal or thousands"),
        ('a,1,"1,500.5"', "without thousands separators; got '1,500.5'"),
        ("a,0,1,5", "Is a comma a decimal point"),
        ("a,0,1,NA,nrom", "Did you mean 'norm'"),
        ("a,0,1,NA,truncnorm", "low, high, mean, sd"),
        ("name,mean,sd\na,1,2", "mean and sd"),
        ("# nothing\n", "lists no inputs"),
        ("ยุง,0,1".encode("cp874"), "not UTF-8"),
        (b"PK\x03\x04\x00\x00", "not text"),
    ],
)
def test_what_is_wrong_or_ambiguous_is_refused(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, content)
