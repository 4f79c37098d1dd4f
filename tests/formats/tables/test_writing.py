import openpyxl
import pytest

import pyomo_scm as scm


@pytest.mark.parametrize("seed", range(12))
def test_any_chain_comes_back_from_frames_and_files(tmp_path, awkward_chain, contents, seed):
    chain, path = awkward_chain(seed), tmp_path / ("folder" if seed % 3 else "book.xlsx")
    scm.write_tables(chain, path)
    assert contents(scm.read_tables(path)) == contents(chain)
    assert contents(scm.from_frames(**scm.to_frames(chain))) == contents(chain)


@pytest.mark.filterwarnings("error")
def test_constructs_come_back(tmp_path, chain_of_constructs, contents):
    scm.write_tables(chain_of_constructs, tmp_path)
    copy = scm.read_tables(tmp_path)
    copy.validate()
    assert contents(copy) == contents(chain_of_constructs)


def small_chain(item):
    chain = scm.SupplyChain(1)
    chain.add_supply(item, cost=1)
    chain.add_demand(item, price=2, quantity=3)
    return chain


def test_names_stay_text(tmp_path):
    scm.write_tables(small_chain("=1+1"), tmp_path / "book.xlsx")
    cell = openpyxl.load_workbook(tmp_path / "book.xlsx")["demand"]["A2"]
    assert (cell.value, cell.data_type) == ("=1+1", "s")
    scm.write_tables(small_chain("=1+1"), tmp_path)
    assert (tmp_path / "demand.csv").read_text().splitlines()[1].startswith("'=1+1,")


def test_a_folder_keeps_nothing_of_the_chain_before(tmp_path, awkward_chain, contents):
    scm.write_tables(awkward_chain(0), tmp_path)
    scm.write_tables(small_chain("a"), tmp_path)
    assert contents(scm.read_tables(tmp_path)) == contents(small_chain("a"))


def test_a_name_that_would_change_is_refused(tmp_path):
    with pytest.raises(scm.FormatError, match="would not keep the spaces"):
        scm.write_tables(small_chain("a "), tmp_path / "book.xlsx")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("decide", ["before_demand", "after_demand"])
def test_when_orders_are_decided_comes_back(decide):
    chain = scm.SupplyChain(1, decide=decide)
    chain.add_supply("a", cost=1)
    chain.add_demand("a", price=2, quantity=3)
    assert scm.from_frames(**scm.to_frames(chain)).decide == decide
