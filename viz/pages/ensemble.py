import solara
from pestabm.viz.session import Session


@solara.component
def EnsemblePage(session: Session) -> None:
    solara.Div()
